from ._fourier_sums import FourierSums
from ._lattice import dual
from ._wave_vectors import KVectors, WaveVectors, checked_k_vectors

__all__ = ["FourierSums", "KVectors", "WaveVectors", "checked_k_vectors", "dual"]
