// The Green's function and the kernels made of it, between the points of two elements.
#pragma once
#include "elements.cuh"

struct Form {
  Index dimension;
  Number wavenumber;
  const double *table;  // in 2D; see dh2/_helmholtz/green.py
  Number single, twofold, adjoint, hypersingular, identity;
};

// The kernel at (x, y), and at (y, x).
template <typename Real> struct Both {
  Complex<Real> way[2];

  __device__ void add(const Both &other, Real weight) { way[0] += other.way[0] * weight, way[1] += other.way[1] * weight; }
};

// x₀ − y₀ and the edges from those corners. Their products with the normals almost cancel, so they are made before
// rounding.
template <typename Real> struct Geometry {
  Triple<Real> step, x1, x2, y1, y2, along_x, along_y;
  Real cosine;

  __device__ Geometry(Element x, Element y, int ordering, bool identical) {
    const Point x0 = x.corner(ordered(ordering, 0)), y0 = y.corner(ordered(ordering, 3)), d = x0 - y0;
    const Point a = x.corner(ordered(ordering, 1)) - x0, b = x.corner(ordered(ordering, 2)) - x0;
    const Point c = y.corner(ordered(ordering, 4)) - y0, e = y.corner(ordered(ordering, 5)) - y0;
    const Point m = x.normal() * !identical, n = y.normal() * !identical;
    step = d.as<Real>(), x1 = a.as<Real>(), x2 = b.as<Real>(), y1 = c.as<Real>(), y2 = e.as<Real>();
    along_x = Point{dot(m, d), dot(m, c), dot(m, e)}.as<Real>();
    along_y = Point{dot(n, d), dot(n, a), dot(n, b)}.as<Real>();
    cosine = dot(x.normal(), y.normal());
  }
};

template <typename Real> struct Kernel {
  using Value = Complex<Real>;
  const double *table;
  Value wavenumber, single, twofold, adjoint, hypersingular, by_wave;
  bool flat, sloped;

  __device__ Kernel(const Form &form)
      : table(form.table), wavenumber(form.wavenumber.as<Real>()), single(form.single.as<Real>()),
        twofold(form.twofold.as<Real>()), adjoint(form.adjoint.as<Real>()),
        hypersingular(form.hypersingular.as<Real>()), by_wave(hypersingular * wavenumber * wavenumber),
        flat(form.dimension == 2), sloped(form.twofold || form.adjoint || form.hypersingular) {}

  // g, and g′/r.
  __device__ void green(Real radius, Real inverse, Value &value, Value &slope) const {
    Value wave = half_turns(radius * (wavenumber.re * Real(1 / PI)));
    if (wavenumber.im != 0) wave = wave * exp(-wavenumber.im * radius);
    if (!flat) {
      value = wave * (inverse * Real(0.25 / PI));
      slope = value * Value{inverse * (-wavenumber.im - inverse), inverse * wavenumber.re};
      return;
    }
    constexpr int TERMS = 8, REACH = 168;
    Real position = 4 * log(radius);
    if (!(fabs(position) < REACH)) position = REACH;
    const Real step = rint(position), t = position - step;
    const Complex<double> *terms = (const Complex<double> *)table + (int(step) + REACH) * 2 * TERMS;
    value = slope = {0, 0};
#pragma unroll 1
    for (int k = TERMS - 1; k >= 0; --k)
      value = value * t + terms[2 * k].template as<Real>(), slope = slope * t + terms[2 * k + 1].template as<Real>();
    value = wave * value, slope = wave * (slope * inverse * inverse);
  }

  // The hypersingular operator's is its PLAIN kernel, or else what integration by parts leaves beside the curls.
  template <bool PLAIN>
  __device__ Both<Real> at(const Geometry<Real> &pair, Node<Real> x, Node<Real> y, Value &g) const {
    const Triple<Real> d = pair.step + pair.x1 * x.u + pair.x2 * x.v - pair.y1 * y.u - pair.y2 * y.v;
    const Real of_x = dot(pair.along_x, {1, -y.u, -y.v}), of_y = dot(pair.along_y, {1, x.u, x.v});
    return between<PLAIN>(d, of_x, of_y, pair.cosine, g);
  }

  // From d = x − y, its products with the two normals, and theirs with each other.
  template <bool PLAIN>
  __device__ Both<Real> between(Triple<Real> d, Real of_x, Real of_y, Real cosine, Value &g) const {
    const Real square = dot(d, d) + Real(sizeof(Real) == 4 ? 1e-22 : 1e-36), inverse = rsqrt(square);
    Value slope;
    green(square * inverse, inverse, g, slope);
    if (!sloped) return {{g * single, g * single}};
    const Real both = PLAIN ? (of_x * inverse) * (of_y * inverse) : cosine;
    Value even = g * (single - by_wave * both);
    if (PLAIN) add_product(even, slope, hypersingular * (cosine - (flat ? 2 : 3) * both));
    return {{even + slope * (adjoint * of_x - twofold * of_y), even + slope * (twofold * of_x - adjoint * of_y)}};
  }
};

// Sums against one element's shape functions, or against both elements'.
template <typename Real, int SHAPES> struct Row {
  Both<Real> of[SHAPES] = {};

  __device__ void add(Node<Real> node, Both<Real> value) {
#pragma unroll
    for (int at = 0; at < 2 * SHAPES; ++at)
      of[at / 2].way[at % 2] += value.way[at % 2] * node.template shape<SHAPES>(at / 2);
  }
};

template <typename Real, int SHAPES> struct Local {
  Row<Real, SHAPES> column[SHAPES];  // column[b].of[a] is for x's shape function a and y's b

  __device__ void add(Node<Real> x, const Row<Real, SHAPES> &over_y) {
#pragma unroll
    for (int b = 0; b < SHAPES; ++b) column[b].add(x, over_y.of[b]);
  }
};
