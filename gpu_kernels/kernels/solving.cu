// What a solve needs beside the operator: sparse products, and Gram-Schmidt with no word from the host.
#include "complex.cuh"

constexpr int THREADS = 128, MOST_ROWS = 1024;
using Entry = Complex<double>;

// `lanes` threads share a row; it is a power of two, and at most a warp.
struct Sparse {
  Lists pattern;
  const Entry *values;
  Index rows, lanes;
};

// The output may lie among the inputs, where no other row reads it.
__global__ void __launch_bounds__(THREADS) sparse(Work<double> in, Work<double> out, Sparse matrix) {
  const Index row = (in.block() * THREADS + threadIdx.x) / matrix.lanes;
  const int lanes = matrix.lanes, lane = threadIdx.x % lanes;
  const Entry *input = in.vector();
  Entry sum = {0, 0};
  if (row < matrix.rows)
    for (Index k = matrix.pattern.start[row] + lane; k < matrix.pattern.start[row + 1]; k += lanes)
      add_product(sum, matrix.values[k], input[matrix.pattern.items[k]]);
  for (int other = lanes / 2; other; other /= 2)
    sum += Entry{__shfl_xor_sync(~0u, sum.re, other), __shfl_xor_sync(~0u, sum.im, other)};
  if (row < matrix.rows && lane == 0) out.vector()[row] = sum;
}

// Rows of `size` entries, and their inner products with a vector, each in `shares` parts.
struct Basis {
  const Entry *entries;
  Index rows, size;
  Entry *parts;
  Index shares;

  __device__ Entry weight(int row) const {
    Entry sum = {0, 0};
    for (int share = 0; share < shares; ++share) sum += parts[row * shares + share];
    return sum;
  }
};

__global__ void __launch_bounds__(THREADS) project(Basis basis, const Entry *vector) {
  __shared__ Entry found[THREADS];
  const Entry *row = basis.entries + blockIdx.x / basis.shares * basis.size;
  Entry sum = {0, 0};
  for (Index at = blockIdx.x % basis.shares * THREADS + threadIdx.x; at < basis.size; at += basis.shares * THREADS)
    add_product(sum, {row[at].re, -row[at].im}, vector[at]);
  found[threadIdx.x] = sum;
  for (int half = THREADS / 2; half > 0; half /= 2) {
    __syncthreads();  // the round before is complete
    if (threadIdx.x < half) found[threadIdx.x] += found[threadIdx.x + half];
  }
  if (threadIdx.x == 0) basis.parts[blockIdx.x] = found[0];
}

// out = vector - the weights times the rows; a missing vector is 0. The weights go to `kept`.
__global__ void __launch_bounds__(THREADS) subtract(Basis basis, const Entry *vector, Entry *out, Entry *kept) {
  __shared__ Entry weights[MOST_ROWS];
  for (int row = threadIdx.x; row < basis.rows; row += THREADS) {
    weights[row] = basis.weight(row);
    if (blockIdx.x == 0 && kept) kept[row] = weights[row];
  }
  __syncthreads();  // the weights are there
  const Index at = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (at >= basis.size) return;
  Entry sum = {0, 0};
  for (int row = 0; row < basis.rows; ++row) add_product(sum, weights[row], basis.entries[row * basis.size + at]);
  out[at] = (vector ? vector[at] : Entry{0, 0}) - sum;
}

// After `project` of the one row upon itself.
__global__ void __launch_bounds__(THREADS) normalise(Basis own, Entry *vector, Entry *kept) {
  const Index at = Index(blockIdx.x) * THREADS + threadIdx.x;
  const double norm = sqrt(own.weight(0).re);
  if (at == 0) *kept = {norm, 0};
  if (at < own.size) vector[at] = vector[at] * (1 / fmax(norm, 1e-300));
}
