// Loads and fields: plane waves against the basis functions, and products with matrices that are made for the moment.
#include "elements.cuh"

constexpr int THREADS = 64;
using Value = Complex<double>;

// A mesh in its own coordinates and order, with a rule. Its normals are as long as a weight of 1 stands for.
struct Surface {
  const double *nodes, *normals;
  const double *of_nodes, *of_shapes;  // at each point of the rule: the nodes' weights, and the weighted shape functions
  const int *unknown;                  // of each element's shape functions
  Index node_count, normal_count, shape_count, point_count;  // of an element, which has one normal if it is flat
  Number wavenumber;

  // exp(iκ d·x) at a point.
  __device__ Value wave(Index e, int q, Point direction) const {
    double depth = 0;
    for (int k = 0; k < node_count; ++k)
      depth += of_nodes[q * node_count + k] * dot(direction, point_at(nodes + 3 * (e * node_count + k)));
    return half_turns(depth * (wavenumber.re / PI)) * exp(-wavenumber.im * depth);
  }
  // The measure there, or else the normal derivative's factor times that.
  __device__ Value factor(Index e, int q, Point direction, bool derivative) const {
    const Point normal = point_at(normals + 3 * (e * normal_count + (normal_count > 1 ? q : 0)));
    return derivative ? Value{-wavenumber.im, wavenumber.re} * dot(normal, direction) : Value{length(normal), 0};
  }
  // A density at a point, times the rule's weight.
  __device__ Value weighted(Index e, int q, const Value *density) const {
    Value sum = {0, 0};
    for (int a = 0; a < shape_count; ++a) sum += density[unknown[e * shape_count + a]] * of_shapes[q * shape_count + a];
    return sum;
  }
};

// A thread takes one unknown and one direction. The support lists its shape functions, over all elements.
__global__ void __launch_bounds__(THREADS, 1)
loads(Surface surface, Lists support, Index size, const double *directions, Index count, Index derivative, Value *out) {
  const Index at = Index(blockIdx.x) * THREADS + threadIdx.x, i = at % size;
  if (at >= size * count) return;
  const Point direction = point_at(directions + at / size * 3);
  Value sum = {0, 0};
  for (Index m = support.start[i]; m < support.start[i + 1]; ++m) {
    const Index e = support.items[m] / surface.shape_count, a = support.items[m] % surface.shape_count;
    for (int q = 0; q < surface.point_count; ++q) {
      const double weight = surface.of_shapes[q * surface.shape_count + a];
      sum += surface.wave(e, q, direction) * surface.factor(e, q, direction, derivative) * weight;
    }
  }
  out[at] = sum;
}

// A thread takes one direction and one share of the elements: Σ ∫ single·u + twofold·∂u/∂n, for u = exp(−iκ d·x).
__global__ void __launch_bounds__(THREADS, 1)
radiate(Surface surface, Index elements, const Value *single, const Value *twofold, const double *directions,
        Index count, Index shares, Value *out) {
  const Index at = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (at >= count * shares) return;
  const Point direction = point_at(directions + at % count * 3) * -1;
  Value sum = {0, 0};
  for (Index e = at / count; e < elements; e += shares)
    for (int q = 0; q < surface.point_count; ++q) {
      Value density = surface.weighted(e, q, single) * surface.factor(e, q, direction, false);
      add_product(density, surface.weighted(e, q, twofold), surface.factor(e, q, direction, true));
      add_product(sum, surface.wave(e, q, direction), density);
    }
  out[at] = sum;
}

// A matrix, or its transpose, by the steps between its entries. Its inputs are those of a list, from `first_input` on.
struct Strided {
  Index first_value, outputs, output_step, inputs, input_step, first_input, first_output;
};

// Vectors are the `count` columns of `in` and of `out`. A block takes a matrix, and a thread an output.
template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
contract(const Complex<Real> *values, const Strided *matrices, const int *list, const Value *in, Index count, Value *out) {
  const Strided matrix = matrices[blockIdx.x];
  for (Index at = threadIdx.x; at < matrix.outputs * count; at += THREADS) {
    const Complex<Real> *line = values + matrix.first_value + at / count * matrix.output_step;
    Value sum = {0, 0};
    for (Index k = 0; k < matrix.inputs; ++k)
      add_product(sum, line[k * matrix.input_step].template as<double>(), in[list[matrix.first_input + k] * count + at % count]);
    out[matrix.first_output * count + at] = sum;
  }
}

// A panel with some of its columns, which `kept` lists from `first` on.
struct Trimmed {
  Index top, height, first, count, old_start, old_width, new_start, new_width;
};

template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
trim(const Trimmed *panels, const int *kept, const int *wanted, const Complex<Real> *values, Complex<Real> *out) {
  const Trimmed panel = panels[blockIdx.x];
  for (Index row = 0; row < panel.height; ++row)
    for (Index k = threadIdx.x; k < panel.count * wanted[panel.top + row]; k += THREADS)
      out[panel.new_start + row * panel.new_width + k] = values[panel.old_start + row * panel.old_width + kept[panel.first + k]];
}
