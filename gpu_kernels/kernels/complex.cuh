// Complex numbers as NumPy stores them, and the lists that the host hands over.
// A launcher passes each whole number as an Index, so that a structure has no padding.
#pragma once

using Index = long long;

template <typename Real> struct alignas(2 * sizeof(Real)) Complex {
  Real re, im;

  __device__ Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
  __device__ Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
  __device__ Complex operator*(Complex b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
  __device__ Complex operator*(Real b) const { return {re * b, im * b}; }
  __device__ void operator+=(Complex b) { re += b.re, im += b.im; }
  template <typename Other> __device__ Complex<Other> as() const { return {Other(re), Other(im)}; }
};

// Neighbours in memory, which are loaded as one.
template <typename Real> struct alignas(16) Two {
  Complex<Real> at[2];
};

template <typename Real> __device__ inline Two<Real> &two_at(const Complex<Real> *first) { return *(Two<Real> *)first; }

// A complex argument.
struct Number {
  double re, im;

  template <typename Real> __device__ Complex<Real> as() const { return {Real(re), Real(im)}; }
  __device__ explicit operator bool() const { return re != 0 || im != 0; }
};

// Four fused multiply-adds.
template <typename Real>
__device__ inline void add_product(Complex<Real> &sum, Complex<Real> a, Complex<Real> b) {
  sum.re += a.re * b.re;
  sum.re -= a.im * b.im;
  sum.im += a.re * b.im;
  sum.im += a.im * b.re;
}

// exp(iπ·x). Unlike sincos, this needs no table for large arguments.
__device__ inline Complex<float> half_turns(float x) {
  Complex<float> wave;
  sincospif(x, &wave.im, &wave.re);
  return wave;
}

__device__ inline Complex<double> half_turns(double x) {
  Complex<double> wave;
  sincospi(x, &wave.im, &wave.re);
  return wave;
}

constexpr double PI = 3.14159265358979323846;

// Tiny entries would breed subnormal numbers, which slow a CPU that loads the operator.
template <typename Real> __device__ inline Complex<Real> flushed(Complex<Real> a, Real least) {
  return {fabs(a.re) < least ? 0 : a.re, fabs(a.im) < least ? 0 : a.im};
}

struct Lists {
  const Index *start;
  const int *items;

  __device__ int length(Index list) const { return start[list + 1] - start[list]; }

  // Where an item stands within a sorted list, or -1.
  __device__ int find(Index list, int item) const {
    const int *own = items + start[list], count = length(list);
    int low = 0;
    for (int high = count; low < high;) {
      const int middle = (low + high) / 2;
      if (own[middle] < item) low = middle + 1;
      else high = middle;
    }
    return low < count && own[low] == item ? low : -1;
  }
};

// The workspaces of several vectors. The blocks that do the same for each are neighbours, and share the cache.
template <typename Real> struct Work {
  Complex<Real> *entries;
  Index stride, vectors;

  __device__ int number() const { return blockIdx.x % unsigned(vectors); }
  __device__ Index block() const { return blockIdx.x / unsigned(vectors); }
  __device__ Complex<Real> *vector() const { return entries + number() * stride; }
};
