// Integrals over pairs of any elements by fixed rules, a thread block a pair: the twin of dh2/_element/curved/.
//
// A tile of the rule's points is mapped onto both elements, and gets its kernels. Then each thread sums one entry of
// the local matrices over it.
#include "green.cuh"

constexpr int THREADS = 128, TILE = 32;

// Elements with their shape functions.
struct Side {
  Elements elements;
  Index map_size;      // the rows of an element's bulge, and its columns
  const int *lattice;  // three whole barycentric coordinates for each shape function
  Index shape_count, degree;
};

// A pair, and its rule: one of the catalogue's on each element, or if y has none, that of touching elements. The host
// adds what no fixed rule gives.
struct Job {
  int row, column, first_x, count_x, first_y, count_y, ordering, added;
};

template <typename Real> struct Rules {
  const Node<Real> *of_elements;
  const Real *touching;  // u and v in both elements, and the weight
};

// An element at one point. Its functions and their curls are times the weight and the Jacobian.
template <typename Real> struct Sample {
  Triple<Real> position, normal, curl[MOST_SHAPES];
  Real value[MOST_SHAPES];
};

// From a place in an element whose corners are in that ordering, to the same with its corners as given.
template <typename Real> __device__ inline Node<Real> as_given(int ordering, Real s, Real t, Real weight) {
  Node<Real> node = {0, 0, weight};
  for (int k = 0; k < 3; ++k) {
    const Real share = k == 0 ? 1 - s - t : k == 1 ? s : t;
    if (ordered(ordering, k) == 1) node.u = share;
    if (ordered(ordering, k) == 2) node.v = share;
  }
  return node;
}

// The polynomial in a barycentric coordinate that is 1 at k/degree and 0 at the multiples below, and its derivative.
template <typename Real> __device__ inline void factor(int degree, int k, Real barycentric, Real &value, Real &slope) {
  value = 1, slope = 0;
  for (int root = 0; root < k; ++root) {
    const Real next = (degree * barycentric - root) / (root + 1);
    slope = slope * next + value * degree / (root + 1);
    value *= next;
  }
}

template <typename Real>
__device__ inline void sample(const Side &side, Index e, Point origin, Node<Real> node, Sample<Real> &out) {
  // The bulge by Horner's rule, and then the chord. A segment is extruded along z, and a point spread over a plane.
  using Vector = Triple<Real>;
  Vector position = {}, by_u = {}, by_v = {};
  for (int i = side.map_size - 1; i >= 0; --i) {
    Vector term = {}, slope = {};
    for (int j = side.map_size - 1 - i; j >= 0; --j) {
      slope = term + slope * node.v;
      term = point_at(side.elements.bulges + 3 * ((e * side.map_size + i) * side.map_size + j)).as<Real>() + term * node.v;
    }
    by_u = position + by_u * node.u, by_v = slope + by_v * node.u, position = term + position * node.u;
  }
  const Element chord = side.elements[e];
  const Vector first = chord.corner_count > 1 ? (chord.corner(1) - chord.corner(0)).as<Real>() : Vector{1, 0, 0};
  const Vector second = chord.corner_count > 2 ? (chord.corner(2) - chord.corner(0)).as<Real>() : Vector{0, 0, 1};
  out.position = position + (chord.corner(0) - origin).as<Real>() + first * node.u + second * node.v;
  by_u = by_u + first, by_v = by_v + second;

  const Vector across = cross(by_u, by_v);
  const Real jacobian = sqrt(dot(across, across) + Real(1e-36));
  const Real weight = chord.corner_count == 3 ? node.weight / 2 : node.weight;
  out.normal = across * (1 / jacobian);
  for (int shape = 0; shape < side.shape_count; ++shape) {
    Real a, b, c, slope_a, slope_b, slope_c;
    factor(side.degree, side.lattice[3 * shape], 1 - node.u - node.v, a, slope_a);
    factor(side.degree, side.lattice[3 * shape + 1], node.u, b, slope_b);
    factor(side.degree, side.lattice[3 * shape + 2], node.v, c, slope_c);
    const Real slope_u = (a * slope_b - slope_a * b) * c;
    const Real slope_v = chord.corner_count == 3 ? (a * slope_c - slope_a * c) * b : 0;
    out.value[shape] = a * b * c * weight * jacobian;
    out.curl[shape] = (by_u * slope_v - by_v * slope_u) * weight;
  }
}

// `added` and `results` have local matrices, by y's shape function and then x's.
template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
curved_pairs(Form form, Side x, Side y, Rules<Real> rules, const Job *jobs, const Both<Real> *added, Both<Real> *results) {
  __shared__ Sample<Real> samples[2][TILE];
  __shared__ Both<Real> kernels[TILE];
  __shared__ Complex<Real> of_curls[TILE];
  const Job job = jobs[blockIdx.x];
  const Kernel<Real> kernel(form);
  const Point origin = x.elements[job.row].corner(0);
  const int thread = threadIdx.x, entries = x.shape_count * y.shape_count;
  const int a = thread % x.shape_count, b = thread / x.shape_count, points = job.count_x * max(job.count_y, 1);

  Both<Real> sum = {};
  for (int first = 0; first < points; first += TILE) {
    const int count = min(TILE, points - first), of_y = thread / TILE, k = thread % TILE, q = first + k;
    if (of_y < 2 && k < count) {
      Node<Real> node;
      if (job.count_y) {
        node = rules.of_elements[of_y ? job.first_y + q % job.count_y : job.first_x + q / job.count_y];
      } else {
        const Real *row = rules.touching + 5LL * (job.first_x + q);
        node = as_given(job.ordering >> 6 * of_y, row[2 * of_y], row[2 * of_y + 1], of_y ? row[4] : Real(1));
      }
      if (of_y) sample(y, job.column, origin, node, samples[1][k]);
      else sample(x, job.row, origin, node, samples[0][k]);
    }
    __syncthreads();  // the samples are there

    if (thread < count) {
      const Sample<Real> &at_x = samples[0][thread], &at_y = samples[1][thread];
      const Triple<Real> d = at_x.position - at_y.position;
      Complex<Real> g;
      kernels[thread] = kernel.template between<false>(d, dot(d, at_x.normal), dot(d, at_y.normal),
                                                       dot(at_x.normal, at_y.normal), g);
      of_curls[thread] = g * kernel.hypersingular;
    }
    __syncthreads();  // the kernels are there

    for (int p = 0; p < count && thread < entries; ++p) {
      sum.add(kernels[p], samples[0][p].value[a] * samples[1][p].value[b]);
      sum.add({{of_curls[p], of_curls[p]}}, dot(samples[0][p].curl[a], samples[1][p].curl[b]));
    }
    __syncthreads();  // the tile is free
  }

  if (thread >= entries) return;
  if (job.added >= 0) sum.add(added[Index(job.added) * entries + thread], 1);
  results[Index(blockIdx.x) * entries + thread] = sum;
}
