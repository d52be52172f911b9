// Loads and fields: plane waves against the basis functions, and products with matrices that are made for the moment.
#include "elements.cuh"

constexpr int THREADS = 64;
using Value = Complex<double>;

// A mesh in its own coordinates and order, with a rule. Its normals are as long as its elements are large.
struct Surface {
  const double *corners, *normals;  // nine and three numbers an element
  const int *unknown;               // of each element's three shape functions
  const Node<double> *nodes;
  Index node_count;
  Number wavenumber;

  // exp(iκ d·x) at a node.
  __device__ Value wave(Index e, Node<double> node, Point direction) const {
    const double depth = dot(direction, Element{3, corners + 9 * e}.at(node.u, node.v));
    return half_turns(depth * (wavenumber.re / PI)) * exp(-wavenumber.im * depth);
  }

  // The element's measure, or else the normal derivative's factor times that.
  __device__ Value factor(Index e, Point direction, bool derivative) const {
    const Point normal = point_at(normals + 3 * e);
    return derivative ? Value{-wavenumber.im, wavenumber.re} * dot(normal, direction) : Value{length(normal), 0};
  }
};

// A thread takes one unknown and one direction.
__global__ void __launch_bounds__(THREADS, 1)
loads(Surface surface, Lists support, Index size, const double *directions, Index count, Index derivative, Value *out) {
  const Index at = Index(blockIdx.x) * THREADS + threadIdx.x, i = at % size;
  if (at >= size * count) return;
  const Point direction = point_at(directions + at / size * 3);
  Value sum = {0, 0};
  for (Index m = support.start[i]; m < support.start[i + 1]; ++m) {
    const Index e = support.items[m];
    for (int q = 0; q < surface.node_count; ++q) {
      const Node<double> node = surface.nodes[q];
      double weight = 0;
      for (int a = 0; a < 3; ++a) weight += surface.unknown[3 * e + a] == i ? node.shape<3>(a) : 0;
      sum += surface.wave(e, node, direction) * surface.factor(e, direction, derivative) * weight;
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
  for (Index e = at / count; e < elements; e += shares) {
    Value density[3];
#pragma unroll
    for (int a = 0; a < 3; ++a) {
      const int i = surface.unknown[3 * e + a];
      density[a] = single[i] * surface.factor(e, direction, false) + twofold[i] * surface.factor(e, direction, true);
    }
    for (int q = 0; q < surface.node_count; ++q) {
      const Node<double> node = surface.nodes[q];
      add_product(sum, surface.wave(e, node, direction),
                  density[0] * node.shape<3>(0) + density[1] * node.shape<3>(1) + density[2] * node.shape<3>(2));
    }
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
