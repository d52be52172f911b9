// From means over a pair of elements to its integrals.
#pragma once
#include "green.cuh"

// The pairs that a launch takes, and for each pair of the list SHAPES² results, by y's corner and then x's.
template <typename Real> struct Queue {
  const int *pairs;
  Index count;
  Both<Real> *results;
};

// Adds the hypersingular operator's part in the surface curls, which is a multiple of the mean of g, and the identity's.
template <int SHAPES, typename Real, typename Stored, typename Means>
__device__ __forceinline__ void finish(const Form &form, Element x, Element y, int choice, Means means,
                                       Complex<Real> mean_of_g, Both<Stored> *results) {
  const int ordering = choice & (1 << SHARED_SHIFT) - 1, shapes = SHAPES == 1 ? 1 : form.dimension;
  const Real measures = x.measure() * y.measure();
  const Real mass = (choice >> SHARED_SHIFT & 3) == form.dimension ? x.measure() / (shapes * (shapes + 1)) : 0;
  const Complex<Real> weighted = mean_of_g * form.hypersingular.as<Real>();
#pragma unroll
  for (int at = 0; at < SHAPES * SHAPES; ++at) {
    const int a = SHAPES == 1 ? 0 : ordered(ordering, at % 3), b = SHAPES == 1 ? 0 : ordered(ordering, 3 + at / 3);
    const Point of_x = x.corner((a + 1) % 3) - x.corner((a + 2) % 3);  // a curl times twice the area
    const Point of_y = y.corner((b + 1) % 3) - y.corner((b + 2) % 3);
    const Real curls = shapes == 3 ? dot(of_x, of_y) / 4 : a == b ? 1 : -1;
    Complex<Real> added = weighted * curls + form.identity.as<Real>() * (mass * (1 + (at % SHAPES == at / SHAPES)));
    if (a >= shapes || b >= shapes) added = {0, 0};
    const Both<Real> mean = means(at % SHAPES, at / SHAPES);
    results[SHAPES * b + a] = {{(mean.way[0] * measures + added).template as<Stored>(),
                                (mean.way[1] * measures + added).template as<Stored>()}};
  }
}
