// The tables of dh2/_element/flat/pair_integrals.py, and the limits that go with them.
#pragma once
#include "elements.cuh"

constexpr int GRADED = 0, TOUCHING = 1, STEPS = 32, TABLE = 1024;

struct PairRules {
  double accuracy, wavenumber, sliver_aspects[2];
  Index rules, orders, radial_counts, highest_degree, highest_across, most_points, most_touching_points;
  const int *start, *cheapest, *order, *angular_start, *radial_start, *pole_degree, *wave_degree, *radial_count;
  const double *least_opening, *grading;

  __device__ int first_apart() const { return TOUCHING + 3 * orders * radial_counts; }

  // The class, by the longest edge over the height upon it.
  __device__ int slivers(Element e) const {
    const double square = e.corner_count == 3 ? e.length() * e.length() : 0, twice = 2 * e.measure();
    return (square > sliver_aspects[0] * twice) + (square > sliver_aspects[1] * twice);
  }
};

__device__ inline int looked_up(const int *table, int slivers, double ratio) {
  return table[slivers * TABLE + int(fmin(ratio * STEPS, TABLE - 1.0))];
}
