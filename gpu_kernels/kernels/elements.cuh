// Elements, as dh2/_element/table.py lays them out.
#pragma once
#include "complex.cuh"

template <typename Real> struct Triple {
  Real x, y, z;

  __device__ Triple operator+(Triple b) const { return {x + b.x, y + b.y, z + b.z}; }
  __device__ Triple operator-(Triple b) const { return {x - b.x, y - b.y, z - b.z}; }
  __device__ Triple operator*(Real b) const { return {x * b, y * b, z * b}; }
  __device__ Real operator[](int k) const { return k == 0 ? x : k == 1 ? y : z; }
  template <typename Other> __device__ Triple<Other> as() const { return {Other(x), Other(y), Other(z)}; }
};

using Point = Triple<double>;

template <typename Real> __device__ inline Real dot(Triple<Real> a, Triple<Real> b) {
  return a.x * b.x + a.y * b.y + a.z * b.z;
}

template <typename Real> __device__ inline Triple<Real> cross(Triple<Real> a, Triple<Real> b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

__device__ inline double length(Point a) { return sqrt(dot(a, a)); }
__device__ inline double least(Point a) { return fmin(a.x, fmin(a.y, a.z)); }
__device__ inline double clamp(double value, double low, double high) { return fmin(fmax(value, low), high); }
__device__ inline Point point_at(const double *first) { return {first[0], first[1], first[2]}; }

struct Element {
  int corner_count;
  const double *corners, *facts;

  __device__ Point corner(int which) const { return point_at(corners + 3 * which); }
  __device__ Point centroid() const { return point_at(facts); }
  __device__ Point normal() const { return point_at(facts + 3); }
  __device__ Point spine() const { return point_at(facts + 6); }
  __device__ double back() const { return facts[9]; }
  __device__ double forth() const { return facts[10]; }
  __device__ double length() const { return facts[11]; }
  __device__ double width() const { return facts[12]; }
  __device__ double measure() const { return facts[13]; }
  __device__ Point at(double u, double v) const {
    return corner(0) + (corner(1) - corner(0)) * u + (corner(2) - corner(0)) * v;
  }
};

struct Elements {
  Index corner_count;
  const double *corners, *facts, *bulges;

  __device__ Element operator[](Index e) const { return {int(corner_count), corners + 9 * e, facts + 16 * e}; }
};

// A point of a rule on the reference element.
template <typename Real> struct Node {
  Real u, v, weight;

  // The weight times a shape function. With three, a constant is their sum.
  template <int SHAPES> __device__ Real shape(int a) const {
    return SHAPES == 1 ? weight : weight * (a == 0 ? 1 - u - v : a == 1 ? u : v);
  }
};

// A point of an element that may be curved.
struct Mapped {
  Point position, normal;
  double weight;
};
constexpr int MOST_SHAPES = 10;  // as a template's argument, it stands for any element

// Patches of quadrature points. A run is the points of one element in one patch. Unknowns go by their places in
// the Plan's order.
template <typename Real> struct Patches {
  Elements elements;
  const Node<Real> *nodes;
  const int *first_run;  // of each patch
  Lists runs;            // their points' nodes
  const int *element;    // of each run
  const int *unknown;    // of each run's shape functions, or -1; at least three each
  Lists rows;            // of each patch
  const int *home;       // of each unknown
  // Only for the kernels that take any element:
  const Mapped *points;
  const Real *shapes;  // their values at each node
  Index shape_count;

  __device__ int unknown_of(Index run, int shape) const { return unknown[max(shape_count, Index(3)) * run + shape]; }
  // A shape function at one of the points, times its weight.
  __device__ Real weighted(Index point, int shape) const {
    return Real(points[point].weight) * shapes[shape_count * runs.items[point] + shape];
  }
};

// An ordering of three corners is packed two bits a corner: the row element's, and then the column element's.
constexpr int AS_GIVEN = 0b100100100100;

__device__ inline int ordered(int ordering, int which) { return ordering >> 2 * which & 3; }

// The pairs of elements of a list, and for each the kind of its rule, the corners shared, and their ordering.
struct Listed {
  Elements x, y;
  const int *row, *column;
  int *choice;
};

constexpr int KIND_SHIFT = 14, SHARED_SHIFT = 12;
