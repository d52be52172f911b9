// Leaf bases and the near field: matrices that are read once, and applied either way or both.
//
// A thread block takes a panel, which is stored by rows, and a thread takes every THREADS-th column.
// So loads are coalesced, BAND of them are in flight, and the transposed product needs no exchange.
// The blocks of one panel's vectors are neighbours, and find it in the second-level cache.
#include "complex.cuh"

constexpr int THREADS = 64, BAND = 16, PARTS = THREADS / BAND;

// A panel is (its first entry in `values`, its first row, its height, its first place in `column`
// and in the scratch, its width). `column` is -1 in the padding. A way not taken has -1 as its
// destination.
template <typename Real>
__global__ void __launch_bounds__(THREADS)
panels(Complex<Real> *work, long long stride, int vectors, const Complex<Real> *values,
       const long long *table, const int *column, int from_columns, int to_rows, int from_rows,
       int to_scratch) {
  __shared__ Complex<Real> by_row[BAND];
  __shared__ Complex<Real> by_thread[BAND][THREADS + 1];
  __shared__ Complex<Real> by_part[PARTS][BAND];

  const long long *panel = table + 5LL * (blockIdx.x / vectors);
  Complex<Real> *vector = work + (blockIdx.x % vectors) * stride;
  const int first_row = panel[1], height = panel[2], place = panel[3], width = panel[4];
  const int thread = threadIdx.x;
  const bool forwards = to_rows >= 0, backwards = to_scratch >= 0;
  const Complex<Real> zero = {0, 0};

  for (int top = 0; top < height; top += BAND) {
    const Complex<Real> *band = values + panel[0] + (long long)top * width;
    if (thread < BAND)
      by_row[thread] = backwards && top + thread < height ? vector[from_rows + first_row + top + thread] : zero;
    __syncthreads();  // `by_row` is there

    Complex<Real> sum[BAND] = {};
    for (int j = thread; j < width; j += THREADS) {
      const int at = forwards ? column[place + j] : -1;
      const Complex<Real> input = at >= 0 ? vector[from_columns + at] : zero;
      Complex<Real> transposed = backwards && top > 0 ? vector[to_scratch + place + j] : zero;
#pragma unroll
      for (int i = 0; i < BAND; ++i) {
        const Complex<Real> entry = top + i < height ? band[(long long)i * width + j] : zero;
        add_product(sum[i], entry, input);
        add_product(transposed, entry, by_row[i]);
      }
      if (backwards) vector[to_scratch + place + j] = transposed;
    }

#pragma unroll
    for (int i = 0; i < BAND; ++i) by_thread[i][thread] = sum[i];
    __syncthreads();  // `by_thread` is full, and `by_row` is free
    if (!forwards) continue;
    Complex<Real> part = zero;
    for (int k = 0; k < BAND; ++k) add(part, by_thread[thread % BAND][thread / BAND * BAND + k]);
    by_part[thread / BAND][thread % BAND] = part;
    __syncthreads();  // `by_part` is full
    if (thread < BAND && top + thread < height) {
      for (int k = 1; k < PARTS; ++k) add(part, by_part[k][thread]);
      add(vector[to_rows + first_row + top + thread], part);
    }
  }
}
