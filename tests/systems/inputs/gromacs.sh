#!/bin/sh
# Small GROMACS runs (OPLS-AA), each with the answers of GROMACS's own tools. Name one: salt, slab or tip4p.
#   salt:  1 M NaCl in SPC/E at constant pressure, 200 ps; and a run input of the same with heavy water
#   slab:  ethanol and water with vacuum, 40 ps
#   tip4p: water with virtual sites, in a dodecahedron
set -e
export GMX_MAXBACKUP=-1 OMP_NUM_THREADS=1
TOP=$(dirname "$(command -v gmx)")/../share/gromacs/top
RUN="gmx -quiet mdrun -nt 1 -pin off -reprod -deffnm"
COMMON="cutoff-scheme=Verlet
coulombtype=PME
rcoulomb=0.9
rvdw=0.9
fourierspacing=0.15
constraints=h-bonds"
MD="integrator=md
dt=0.002
tcoupl=v-rescale
tc-grps=System
tau-t=1
ref-t=300
ld-seed=1"
NPT="pcoupl=C-rescale
tau-p=2
ref-p=1
compressibility=4.5e-5
DispCorr=EnerPres"
printf '%s\nintegrator=steep\nnsteps=200\n' "$COMMON" > em.mdp
salt() {
printf '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spce.itp"\n#include "oplsaa.ff/ions.itp"\n[ system ]\nsalt water\n[ molecules ]\n' > salt.top
gmx -quiet solvate -cs spc216.gro -box 2.15 2.15 2.15 -o w.gro -p salt.top
gmx -quiet grompp -f em.mdp -c w.gro -p salt.top -o w.tpr
echo SOL | gmx -quiet genion -s w.tpr -p salt.top -np 6 -nn 6 -seed 1 -o w2.gro
gmx -quiet grompp -f em.mdp -c w2.gro -p salt.top -o em.tpr; $RUN em
printf '%s\n%s\n%s\nnsteps=5000\ngen-vel=yes\ngen-temp=300\ngen-seed=1\n' "$COMMON" "$MD" "$NPT" | sed 's/tau-t=1/tau-t=0.1/;s/tau-p=2/tau-p=0.5/' > eq.mdp
gmx -quiet grompp -f eq.mdp -c em.gro -p salt.top -o eq.tpr; $RUN eq
printf '%s\n%s\n%s\nnsteps=100000\nnstxout-compressed=100\ncontinuation=yes\n' "$COMMON" "$MD" "$NPT" > salt.mdp
gmx -quiet grompp -f salt.mdp -c eq.gro -t eq.cpt -p salt.top -o salt.tpr; $RUN salt
sed 's/\(HW[12] .*0.4238\).*/\1 2.0141/' "$TOP"/oplsaa.ff/spce.itp > d2o.itp
sed 's,oplsaa.ff/spce.itp,d2o.itp,' salt.top > d2o.top
gmx -quiet grompp -f salt.mdp -c eq.gro -p d2o.top -o d2o.tpr
# Given the ions alone, gmx current of 2022.5 leaves out the last of them.
echo System | gmx -quiet current -s salt.tpr -f salt.xtc -temp 300 -bfit 2 -efit 10 -sh 1 > current.txt 2>&1
gmx -quiet msd -s salt.tpr -f salt.xtc -sel 'name OW' -dt 1 -trestart 1 -o msd.xvg
}
slab() {
cat > eth.gro <<E
ethanol
9
    1ETH      C    1   0.000   0.000   0.000
    1ETH      H    2  -0.036   0.103   0.000
    1ETH      H    3  -0.036  -0.051   0.089
    1ETH      H    4  -0.036  -0.051  -0.089
    1ETH      C    5   0.152   0.000   0.000
    1ETH      H    6   0.189   0.051   0.089
    1ETH      H    7   0.189   0.051  -0.089
    1ETH     OA    8   0.200  -0.134   0.000
    1ETH     HO    9   0.295  -0.133   0.000
1 1 1
E
printf '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/ethanol.itp"\n#include "oplsaa.ff/spce.itp"\n[ system ]\nethanol water\n[ molecules ]\nETH 30\n' > mix.top
gmx -quiet insert-molecules -ci eth.gro -nmol 30 -box 2 2 2 -seed 1 -try 100 -o m0.gro
gmx -quiet solvate -cp m0.gro -cs spc216.gro -scale 0.45 -o m1.gro -p mix.top
gmx -quiet editconf -f m1.gro -box 2 2 5 -c -o m2.gro
gmx -quiet grompp -f em.mdp -c m2.gro -p mix.top -o mem.tpr -maxwarn 1; $RUN mem
printf '%s\n%s\nnsteps=20000\nnstxout-compressed=100\ngen-vel=yes\ngen-temp=300\ngen-seed=1\n' "$COMMON" "$MD" | sed 's/tau-t=1/tau-t=0.1/' > mix.mdp
gmx -quiet grompp -f mix.mdp -c mem.gro -p mix.top -o mix.tpr -maxwarn 1; $RUN mix
echo System | gmx -quiet density -s mix.tpr -f mix.xtc -dens number -sl 25 -o density.xvg
}
tip4p() {  # virtual sites, in a dodecahedron
printf '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/tip4p.itp"\n[ system ]\ntip4p\n[ molecules ]\n' > tip4p.top
gmx -quiet editconf -f "$TOP"/tip4p.gro -bt dodecahedron -box 2.1 -o t0.gro
{ echo empty; echo 0; tail -1 t0.gro; } > t1.gro
gmx -quiet solvate -cp t1.gro -cs tip4p.gro -o t2.gro -p tip4p.top
gmx -quiet grompp -f em.mdp -c t2.gro -p tip4p.top -o tem.tpr; $RUN tem
printf '%s\n%s\nnsteps=2000\nnstxout=20\nnstvout=20\ngen-vel=yes\ngen-temp=300\ngen-seed=1\n' "$COMMON" "$MD" | sed 's/tau-t=1/tau-t=0.1/' > tip4p.mdp
gmx -quiet grompp -f tip4p.mdp -c tem.gro -p tip4p.top -o tip4p.tpr; $RUN tip4p
gmx -quiet rdf -s tip4p.tpr -f tip4p.trr -ref 'name OW' -sel 'name OW' -bin 0.02 -rmax 0.7 -o rdf.xvg
}
"$1"
