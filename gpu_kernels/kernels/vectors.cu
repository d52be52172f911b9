// The way in and out: reorder, conjugate, and scale each vector to a largest entry of 1, so that any
// size suits single precision.
#include "complex.cuh"

constexpr int THREADS = 128, SHARES = 32;

// Vectors outside the workspace, one after another. `sign` is -1 to conjugate.
struct Outside {
  void *entries;
  Index size, narrow;  // whether they are singles
  double *largest;     // of each of SHARES interleaved shares of each vector
  double sign;

  __device__ Complex<double> get(int vector, Index at) const {
    at += vector * size;
    return narrow ? ((Complex<float> *)entries)[at].as<double>() : ((Complex<double> *)entries)[at];
  }

  __device__ double size_of(int vector) const {
    double most = 0;
    for (int share = 0; share < SHARES; ++share) most = fmax(most, largest[vector * SHARES + share]);
    return most;
  }
};

template <typename Real> __global__ void __launch_bounds__(THREADS) measure(Work<Real> work, Outside given) {
  __shared__ double found[THREADS];
  double most = 1e-300;
  for (Index at = work.block() * THREADS + threadIdx.x; at < given.size; at += SHARES * THREADS) {
    const Complex<double> entry = given.get(work.number(), at);
    most = fmax(most, fmax(fabs(entry.re), fabs(entry.im)));
  }
  found[threadIdx.x] = most;
  for (int half = THREADS / 2; half > 0; half /= 2) {
    __syncthreads();  // the round before is complete
    if (threadIdx.x < half) found[threadIdx.x] = fmax(found[threadIdx.x], found[threadIdx.x + half]);
  }
  if (threadIdx.x == 0) given.largest[work.number() * SHARES + work.block()] = found[0];
}

template <typename Real>
__global__ void __launch_bounds__(THREADS) enter(Work<Real> work, Outside given, const int *order) {
  const Index at = work.block() * THREADS + threadIdx.x;
  if (at >= given.size) return;
  const Complex<double> entry = given.get(work.number(), order[at]) * (1 / given.size_of(work.number()));
  work.vector()[at] = {Real(entry.re), Real(entry.im * given.sign)};
}

// Singles leave as they are, and the host scales them.
template <typename Real>
__global__ void __launch_bounds__(THREADS) leave(Work<Real> work, Outside result, const int *place, double scale) {
  const Index at = work.block() * THREADS + threadIdx.x, to = work.number() * result.size + at;
  if (at >= result.size) return;
  Complex<double> entry = work.vector()[place[at]].template as<double>();
  entry.im *= result.sign;
  if (result.narrow) ((Complex<float> *)result.entries)[to] = entry.as<float>();
  else ((Complex<double> *)result.entries)[to] = entry * (result.size_of(work.number()) * scale);
}
