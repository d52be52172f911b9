// Integrals over pairs of elements by fixed rules, a thread a pair, and their sums into the close entries.
// The queue is sorted by rule, so the threads of a warp keep in step and read the same nodes.
#include "pair_results.cuh"
#include "pair_rules.cuh"

constexpr int THREADS = 64;

// (u, v) in both elements at ξ = 0, their change with ξ, and the weight.
template <typename Real> struct Angular {
  Real origin[4], change[4], weight;
};

template <typename Real> struct Nodes {
  const Node<Real> *of_elements;
  const Angular<Real> *angular;
  const Real *radial;  // ξ and a weight, in turn
};

template <typename Real, int SHAPES>
__global__ void __launch_bounds__(THREADS, 1)
pairs(Form form, PairRules rules, Nodes<Real> nodes, Listed listed, Queue<Real> queue) {
  const Index turn = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (turn >= queue.count) return;
  const int p = queue.pairs[turn], choice = listed.choice[p], kind = choice >> KIND_SHIFT;
  const Element x = listed.x[listed.row[p]], y = listed.y[listed.column[p]];
  const Geometry<Real> pair(x, y, choice, (choice >> SHARED_SHIFT & 3) == form.dimension);
  const Kernel<Real> kernel(form);
  Local<Real, SHAPES> local;
  Complex<Real> g, mean = {0, 0};

  if (kind >= rules.first_apart()) {
    const int *of_x = rules.start + (kind - rules.first_apart()) / int(rules.rules);
    const int *of_y = rules.start + (kind - rules.first_apart()) % int(rules.rules);
    for (int m = of_x[0]; m < of_x[1]; ++m) {
      const Node<Real> in_x = nodes.of_elements[m];
      Row<Real, SHAPES> row;
      for (int n = of_y[0]; n < of_y[1]; ++n) {
        const Node<Real> in_y = nodes.of_elements[n];
        row.add(in_y, kernel.template at<false>(pair, in_x, in_y, g));
        mean += g * (in_x.weight * in_y.weight);
      }
      local.add(in_x, row);
    }
  } else {
    const int counts = rules.radial_counts, angular = (kind - TOUCHING) / counts;
    const int *radial = rules.radial_start + (kind - TOUCHING) % counts + angular / int(rules.orders) * counts;
    for (int m = radial[0]; m < radial[1]; ++m)
      for (int n = rules.angular_start[angular]; n < rules.angular_start[angular + 1]; ++n) {
        const Real xi = nodes.radial[2 * m], *origin = nodes.angular[n].origin, *change = nodes.angular[n].change;
        const Node<Real> in_x = {origin[0] + xi * change[0], origin[1] + xi * change[1], nodes.radial[2 * m + 1]};
        const Node<Real> in_y = {origin[2] + xi * change[2], origin[3] + xi * change[3], nodes.angular[n].weight};
        Row<Real, SHAPES> row;
        row.add(in_y, kernel.template at<false>(pair, in_x, in_y, g));
        mean += g * (in_x.weight * in_y.weight);
        local.add(in_x, row);
      }
  }
  finish<SHAPES>(form, x, y, choice, [&](int a, int b) { return local.column[b].of[a]; }, mean,
                 queue.results + Index(p) * SHAPES * SHAPES);
}

struct Space {
  const int *unknown;  // of each element's shape functions; at least three each
  Lists support;
  Index shapes;  // that a local matrix has

  __device__ int unknown_of(Index e, int shape) const { return unknown[max(shapes, Index(3)) * e + shape]; }
};

// The close entries have `ways` values each.
template <typename Real> struct Entries {
  Lists pattern;
  Complex<Real> *values;
  Index ways, mutual;
};

// The row elements from `first` to `last`, the sorted partners of each, and the rows that they bear.
struct Batch {
  Index first, last;
  Lists partners;
  const int *rows;
};

// A block takes a row, and a thread adds up all that the batch has for one entry.
template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
gather(Space rows, Space columns, Batch batch, const Both<Real> *results, Entries<Real> entries) {
  const int i = batch.rows[blockIdx.x];
  for (Index k = entries.pattern.start[i] + threadIdx.x; k < entries.pattern.start[i + 1]; k += THREADS) {
    const int j = entries.pattern.items[k];
    Both<Real> sum = {};
    for (Index m = rows.support.start[i]; m < rows.support.start[i + 1]; ++m) {
      const Index e = rows.support.items[m], list = e - batch.first;
      if (list < 0 || e >= batch.last) continue;
      for (Index n = columns.support.start[j]; n < columns.support.start[j + 1]; ++n) {
        const Index f = columns.support.items[n];
        if (entries.mutual && f < e) continue;
        const Both<Real> *local = results + (batch.partners.start[list] + batch.partners.find(list, f)) * rows.shapes * columns.shapes;
        const Real share = entries.mutual && e == f ? 0.5 : 1;
        for (int b = 0; b < columns.shapes; ++b)
          for (int a = 0; a < rows.shapes && columns.unknown_of(f, b) == j; ++a)
            if (rows.unknown_of(e, a) == i) sum.add(local[rows.shapes * b + a], share);
      }
    }
    entries.values[k * entries.ways] += sum.way[0];
    if (entries.ways == 2) entries.values[2 * k + 1] += sum.way[1];
  }
}

// Each pair was integrated once, so an entry lacks what went to its mirror image. A block takes a row.
template <typename Real> __global__ void __launch_bounds__(THREADS, 1) mirror(Entries<Real> entries) {
  const int i = blockIdx.x, other = entries.ways - 1;
  for (Index k = entries.pattern.start[i] + threadIdx.x; k < entries.pattern.start[i + 1]; k += THREADS) {
    const int j = entries.pattern.items[k];
    if (j > i) return;
    Complex<Real> *own = entries.values + k * entries.ways;
    Complex<Real> *image = entries.values + (entries.pattern.start[j] + entries.pattern.find(j, i)) * entries.ways;
    const Complex<Real> entry = own[0] + image[other], transposed = own[other] + image[0];
    own[other] = image[0] = transposed;
    own[0] = image[other] = entry;
  }
}

// The squared norm of each row's close entries, a thread a row.
template <typename Real>
__global__ void __launch_bounds__(THREADS, 1) squares(Entries<Real> entries, Index rows, double *out) {
  const Index i = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (i >= rows) return;
  double sum = 0;
  for (Index k = entries.pattern.start[i]; k < entries.pattern.start[i + 1]; ++k) {
    const Complex<double> entry = entries.values[k * entries.ways].template as<double>();
    sum += entry.re * entry.re + entry.im * entry.im;
  }
  out[i] = sum;
}
