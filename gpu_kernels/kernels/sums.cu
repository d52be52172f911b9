// Bring partial results home. A thread owns one entry, and adds its terms in a fixed order.
#include "complex.cuh"

constexpr int THREADS = 128;

// An item is (target, source, length). The targets of a tile's items lie in one aligned range of
// THREADS entries.
template <typename Real>
__global__ void __launch_bounds__(THREADS)
sums(Complex<Real> *work, long long stride, int vectors, const int *tile_start, const int *items) {
  Complex<Real> *vector = work + (blockIdx.x % vectors) * stride;
  const int first = tile_start[blockIdx.x / vectors], last = tile_start[blockIdx.x / vectors + 1];
  const int own = items[3LL * first] / THREADS * THREADS + threadIdx.x;
  Complex<Real> sum = {0, 0};
  bool touched = false;
#pragma unroll 4
  for (long long item = first; item < last; ++item) {
    const int offset = own - items[3 * item];
    if (offset >= 0 && offset < items[3 * item + 2]) {
      add(sum, vector[items[3 * item + 1] + offset]);
      touched = true;
    }
  }
  if (touched) add(vector[own], sum);
}

template <typename Real>
__global__ void __launch_bounds__(THREADS)
clear(Complex<Real> *work, long long stride, int vectors, int start, int stop) {
  const long long at = start + (long long)(blockIdx.x / vectors) * THREADS + threadIdx.x;
  if (at < stop) work[(blockIdx.x % vectors) * stride + at] = {0, 0};
}
