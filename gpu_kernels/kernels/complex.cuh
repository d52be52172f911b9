// Complex numbers as NumPy stores them, aligned so that one is a single load.
#pragma once

template <typename Real> struct alignas(2 * sizeof(Real)) Complex {
  Real re, im;
};

template <typename Real> __device__ inline void add(Complex<Real> &sum, Complex<Real> a) {
  sum.re += a.re;
  sum.im += a.im;
}

// Four fused multiply-adds.
template <typename Real>
__device__ inline void add_product(Complex<Real> &sum, Complex<Real> a, Complex<Real> b) {
  sum.re += a.re * b.re;
  sum.re -= a.im * b.im;
  sum.im += a.re * b.im;
  sum.im += a.im * b.re;
}
