// Leaf bases: integrals of the basis functions against a plane wave times products of Chebyshev polynomials, and then
// their combinations. A thread owns a column, and adds in the order of the points.
#include "elements.cuh"

constexpr int THREADS = 64, TOGETHER = 4;

// A patch, its first row in the output, and the box centre ± half on which its polynomials live.
struct Boxed {
  double patch, first_row, centre[3], half[3];
};

// The trace value·u + slope·∂u/∂n of u = exp(i wave·(x − centre)) times each product.
struct Functions {
  Point wave;
  Number value, slope;
  const int *degrees;  // three a product
  Index count;
};

// Tₙ(t), and its derivative times `stretch`.
template <typename Real> __device__ inline void chebyshev(int degree, Real t, Real stretch, Real &value, Real &slope) {
  Real before = t, slope_before = stretch;
  value = 1, slope = 0;
  for (int k = 0; k < degree; ++k) {
    const Real next = 2 * t * value - before, next_slope = 2 * (t * slope + stretch * value) - slope_before;
    before = value, slope_before = slope, value = next, slope = next_slope;
  }
}

// The trace of product k, at a place from the box's centre. `scale` takes that to [−1, 1].
template <typename Real>
__device__ inline Complex<Real> trace_at(const Functions &wanted, int k, Triple<Real> scale, Triple<Real> at, Triple<Real> normal) {
  Real value = 1, slope = 0;
#pragma unroll
  for (int axis = 0; axis < 3; ++axis) {
    Real factor, of_factor;
    chebyshev(wanted.degrees[3 * k + axis], at[axis] * scale[axis], normal[axis] * scale[axis], factor, of_factor);
    slope = slope * factor + value * of_factor, value *= factor;
  }
  const Triple<Real> wave = wanted.wave.as<Real>();
  const Complex<Real> of_slope = wanted.slope.as<Real>();
  const Complex<Real> plain = wanted.value.as<Real>() + of_slope * Complex<Real>{0, dot(normal, wave)};
  return half_turns(dot(at, wave) * Real(1 / PI)) * (plain * value + of_slope * slope);
}

// `out` holds zeros, with a column for each product. A block takes a patch.
template <typename Real, int SHAPES>
__global__ void __launch_bounds__(THREADS, 1)
moments(Patches<Real> patches, const Boxed *boxed, Functions wanted, Complex<Real> *out) {
  const Boxed &box = boxed[blockIdx.x];
  const int patch = box.patch, shapes = SHAPES == MOST_SHAPES ? patches.shape_count : SHAPES;
  const Triple<Real> scale = Point{1 / box.half[0], 1 / box.half[1], 1 / box.half[2]}.as<Real>();
  for (int k = threadIdx.x; k < wanted.count; k += THREADS)
    for (int run = patches.first_run[patch]; run < patches.first_run[patch + 1]; ++run) {
      Complex<Real> sums[SHAPES] = {};
      Real measure = 1;
      if constexpr (SHAPES == MOST_SHAPES) {
        for (Index p = patches.runs.start[run]; p < patches.runs.start[run + 1]; ++p) {
          const Triple<Real> at = (patches.points[p].position - point_at(box.centre)).template as<Real>();
          const Complex<Real> trace = trace_at(wanted, k, scale, at, patches.points[p].normal.template as<Real>());
#pragma unroll
          for (int a = 0; a < SHAPES; ++a)
            if (a < shapes) sums[a] += trace * patches.weighted(p, a);
        }
      } else {
        const Element e = patches.elements[patches.element[run]];
        const Triple<Real> origin = (e.corner(0) - point_at(box.centre)).as<Real>(), normal = e.normal().as<Real>();
        const Triple<Real> first = (e.corner(1) - e.corner(0)).as<Real>(), second = (e.corner(2) - e.corner(0)).as<Real>();
        measure = e.measure();
        for (Index p = patches.runs.start[run]; p < patches.runs.start[run + 1]; ++p) {
          const Node<Real> node = patches.nodes[patches.runs.items[p]];
          const Complex<Real> trace = trace_at(wanted, k, scale, origin + first * node.u + second * node.v, normal);
#pragma unroll
          for (int a = 0; a < SHAPES; ++a) sums[a] += trace * node.template shape<SHAPES>(a);
        }
      }
#pragma unroll
      for (int a = 0; a < SHAPES; ++a)
        if (const int row = a < shapes ? patches.rows.find(patch, patches.unknown_of(run, a)) : -1; row >= 0)
          out[(Index(box.first_row) + row) * wanted.count + k] += sums[a] * measure;
    }
}

template <typename Real> struct Matrix {
  const Complex<Real> *entries;  // by rows
  Index rows, columns;
};

// Row i of the product goes to out + place[i]. A block takes TOGETHER rows.
template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
combine(Matrix<Real> left, Matrix<Real> right, const Index *place, Complex<Real> *out, double least) {
  const Index top = Index(blockIdx.x) * TOGETHER;
  for (int j = threadIdx.x; j < right.columns; j += THREADS) {
    Complex<Real> sums[TOGETHER] = {};
    for (int k = 0; k < left.columns; ++k) {
      const Complex<Real> weight = right.entries[k * right.columns + j];
#pragma unroll
      for (int i = 0; i < TOGETHER; ++i) add_product(sums[i], left.entries[min(top + i, left.rows - 1) * left.columns + k], weight);
    }
#pragma unroll
    for (int i = 0; i < TOGETHER; ++i)
      if (top + i < left.rows) out[place[top + i] + j] = flushed(sums[i], Real(least));
  }
}
