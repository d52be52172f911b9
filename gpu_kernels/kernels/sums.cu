// Bring partial results home. A thread owns one entry, and adds its terms in a fixed order.
#include "complex.cuh"

constexpr int THREADS = 128;

// The targets of a tile's items lie in one aligned range of THREADS entries.
struct Item {
  int target, source, length;
};

template <typename Real>
__global__ void __launch_bounds__(THREADS) sums(Work<Real> work, const int *tile_start, const Item *items) {
  Complex<Real> *vector = work.vector(), sum = {0, 0};
  const int first = tile_start[work.block()], last = tile_start[work.block() + 1];
  const int own = items[first].target / THREADS * THREADS + threadIdx.x;
  bool touched = false;
#pragma unroll 4
  for (int number = first; number < last; ++number) {
    const Item item = items[number];
    if (unsigned(own - item.target) < item.length) sum += vector[item.source + own - item.target], touched = true;
  }
  if (touched) vector[own] += sum;
}

template <typename Real> __global__ void __launch_bounds__(THREADS) clear(Work<Real> work, Index start, Index stop) {
  const Index at = start + work.block() * THREADS + threadIdx.x;
  if (at < stop) work.vector()[at] = {0, 0};
}
