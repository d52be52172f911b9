// Transfers and couplings: many products with one matrix, as a small matrix-matrix product.
//
// A thread block takes STRIP rows of one matrix and up to SOURCES of its products. Every product
// writes a range of its own, and `sums` adds them up afterwards. So nothing is atomic, and a coarse
// level with few targets still has a block for every strip of every few products.
#include "complex.cuh"

constexpr int STRIP = 16, SOURCES = 64, DEPTH = 16;
constexpr int EACH = 4;  // a thread holds EACH rows of EACH products in registers
constexpr int ACROSS = STRIP / EACH, DOWN = SOURCES / EACH, THREADS = ACROSS * DOWN;

// A chunk is (its first entry in `values`, the matrix's rows, its columns, the strip's first row,
// its first product, its count of products). Matrices are stored by columns.
template <typename Real>
__global__ void __launch_bounds__(THREADS)
products(Complex<Real> *work, long long stride, int vectors, const Complex<Real> *values,
         const long long *chunks, const int *source, const int *target) {
  __shared__ Complex<Real> strip[DEPTH][STRIP];
  __shared__ Complex<Real> inputs[DEPTH][SOURCES + 1];  // the odd length spreads writes over the banks
  __shared__ int origin[SOURCES];

  const long long *chunk = chunks + 6LL * (blockIdx.x / vectors);
  Complex<Real> *vector = work + (blockIdx.x % vectors) * stride;
  const Complex<Real> *matrix = values + chunk[0] + chunk[3];
  const int rows = chunk[1], columns = chunk[2], top = chunk[3], count = chunk[5];
  const int thread = threadIdx.x, row = thread % ACROSS, product = thread / ACROSS;
  const Complex<Real> zero = {0, 0};

  if (thread < count) origin[thread] = source[chunk[4] + thread];
  Complex<Real> sum[EACH][EACH] = {};
  for (int first = 0; first < columns; first += DEPTH) {
    __syncthreads();  // the tiles are free, and `origin` is there
    for (int at = thread; at < DEPTH * STRIP; at += THREADS) {
      const int k = at / STRIP, i = at % STRIP;
      const bool inside = first + k < columns && top + i < rows;
      strip[k][i] = inside ? matrix[(long long)(first + k) * rows + i] : zero;
    }
    for (int at = thread; at < DEPTH * SOURCES; at += THREADS) {
      const int k = at % DEPTH, p = at / DEPTH;
      inputs[k][p] = first + k < columns && p < count ? vector[origin[p] + first + k] : zero;
    }
    __syncthreads();  // the tiles are full
    if (product >= count) continue;
#pragma unroll 4
    for (int k = 0; k < DEPTH; ++k) {
      Complex<Real> entry[EACH];
#pragma unroll
      for (int i = 0; i < EACH; ++i) entry[i] = strip[k][row + i * ACROSS];
#pragma unroll
      for (int j = 0; j < EACH; ++j) {
        const Complex<Real> input = inputs[k][product + j * DOWN];
#pragma unroll
        for (int i = 0; i < EACH; ++i) add_product(sum[j][i], entry[i], input);
      }
    }
  }
#pragma unroll
  for (int j = 0; j < EACH; ++j) {
    if (product + j * DOWN >= count) continue;
    Complex<Real> *result = vector + target[chunk[4] + product + j * DOWN];
#pragma unroll
    for (int i = 0; i < EACH; ++i) {
      const int at = top + row + i * ACROSS;
      if (at < rows) result[at] = sum[j][i];
    }
  }
}
