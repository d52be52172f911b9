// The way in and out: reorder, conjugate, and scale each vector to a largest entry of 1, so that any
// size suits single precision. Outside the workspace, vectors are doubles, one after another.
#include "complex.cuh"

constexpr int THREADS = 128, SHARES = 32;

// Sets largest[vector][share] for SHARES interleaved shares of each vector.
__global__ void __launch_bounds__(THREADS)
measure(int vectors, const Complex<double> *given, int size, double *largest) {
  __shared__ double found[THREADS];
  const int vector = blockIdx.x % vectors, share = blockIdx.x / vectors;
  double most = 1e-300;
  for (long long at = share * THREADS + threadIdx.x; at < size; at += SHARES * THREADS) {
    const Complex<double> entry = given[(long long)vector * size + at];
    most = fmax(most, fmax(fabs(entry.re), fabs(entry.im)));
  }
  found[threadIdx.x] = most;
  for (int half = THREADS / 2; half > 0; half /= 2) {
    __syncthreads();  // the round before is complete
    if (threadIdx.x < half) found[threadIdx.x] = fmax(found[threadIdx.x], found[threadIdx.x + half]);
  }
  if (threadIdx.x == 0) largest[vector * SHARES + share] = found[0];
}

__device__ inline double size_of(const double *largest, int vector) {
  double most = 0;
  for (int share = 0; share < SHARES; ++share) most = fmax(most, largest[vector * SHARES + share]);
  return most;
}

// `sign` is -1 to conjugate.
template <typename Real>
__global__ void __launch_bounds__(THREADS)
enter(Complex<Real> *work, long long stride, int vectors, const Complex<double> *given, int size,
      const double *largest, const int *order, double sign) {
  const int vector = blockIdx.x % vectors, at = blockIdx.x / vectors * THREADS + threadIdx.x;
  if (at >= size) return;
  const Complex<double> entry = given[(long long)vector * size + order[at]];
  const double factor = 1 / size_of(largest, vector);
  work[vector * stride + at] = {Real(entry.re * factor), Real(entry.im * factor * sign)};
}

template <typename Real>
__global__ void __launch_bounds__(THREADS)
leave(const Complex<Real> *work, long long stride, int vectors, Complex<double> *result, int size,
      const double *largest, const int *place, double sign, double scale) {
  const int vector = blockIdx.x % vectors, at = blockIdx.x / vectors * THREADS + threadIdx.x;
  if (at >= size) return;
  const Complex<Real> entry = work[vector * stride + place[at]];
  const double factor = size_of(largest, vector) * scale;
  result[(long long)vector * size + at] = {entry.re * factor, entry.im * factor * sign};
}
