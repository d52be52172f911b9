// Pairs that no fixed rule resolves, a thread a pair, in double precision. dh2/_element/flat/graded_pairs.py,
// graded_rules.py and triangle_potential.py explain the method. What a thread indexes, or seldom reads,
// lies in shared memory.
#include "pair_results.cuh"
#include "pair_rules.cuh"

constexpr int THREADS = 32, MOST_ORDER = 24, MOST_NODES = 4096, MOST_TERMS = 100;
using Value = Complex<double>;

// A thread's own column of a table in shared memory.
struct Own {
  volatile double *first;

  __device__ volatile double &operator[](int k) const { return first[k * THREADS]; }
  __device__ Own from(int k) const { return {first + k * THREADS}; }
  __device__ Point point(int k) const { return {(*this)[k], (*this)[k + 1], (*this)[k + 2]}; }
  __device__ Value value(int k) const { return {(*this)[2 * k], (*this)[2 * k + 1]}; }
  __device__ void put(int k, Point a) const { (*this)[k] = a.x, (*this)[k + 1] = a.y, (*this)[k + 2] = a.z; }
  __device__ void add(int k, Value a) const { (*this)[2 * k] = (*this)[2 * k] + a.re, (*this)[2 * k + 1] = (*this)[2 * k + 1] + a.im; }
};

// Where each part of that column begins. An edge has its start, its tangent, its outward normal and its length.
constexpr int ACROSS = 0, ALONG = 26, EDGES = 40, EDGE = 10, LAYERS = 70, TOTALS = 106, MEAN = 142, OWN = 144;

struct Tables {
  const double *gauss;   // (orders, orders, 2)
  const double *series;  // (terms, 3): the factor of Rᵏ⁻¹ in g, and 1/(k + 1)
};

struct Grading {
  double accuracy, strength, shortest, wave_degree;
};

__device__ inline Grading grading_for(const PairRules &rules, int slivers, double length, bool only_double) {
  const double *both = rules.grading + 4 * slivers + 2 * only_double, accuracy = fmin(both[0], 0.02);
  return {accuracy, both[1], exp(log(accuracy) / both[1]),
          double(looked_up(rules.wave_degree, slivers, rules.wavenumber * length))};
}

// A composite Gauss rule on [0, 1] that keeps clear of some complex poles, made an interval at a time.
struct Line {
  Own poles;
  int count = 0, made = 0, order = 0, node = 0;
  double start = 0, size = 0;

  __device__ void add_zero(Point from, Point step) {
    const double square = dot(step, step);
    if (square < 1e-200) return;
    poles[2 * count] = -dot(from, step) / square, poles[2 * count + 1] = length(cross(from, step)) / square;
    ++count;
  }

  // Where a path passes the element's corners and edges.
  __device__ void add_passing(Point from, Point step, Element e) {
#pragma unroll 1
    for (int first = 0; first < e.corner_count; ++first) {
      const Point offset = from - e.corner(first), edge = e.corner((first + 1) % 3) - e.corner(first);
      add_zero(offset, step);
      const int before = count;
      add_zero(cross(offset, edge), cross(step, edge));
      if (count == before) continue;
      const double foot = dot(offset + step * poles[2 * before], edge);
      if (!(0 < foot && foot < dot(edge, edge))) count = before;
    }
  }

  __device__ bool next(const Tables &tables, const Grading &grading, double &at, double &weight) {
    if (node == order && !next_interval(grading)) return false;
    const double *both = tables.gauss + 2 * ((order - 1) * MOST_ORDER + node++);
    at = start + size * both[0], weight = size * both[1];
    return true;
  }

  __device__ bool next_interval(const Grading &grading) {
    constexpr double AXIS = 1.25;
    start = size == 1 - start ? 1 : start + size;
    if (!(start < 1)) return false;
    size = 1 - start;
    for (int p = 0; p < count; ++p) {
      const double ahead = poles[2 * p] - start, aside = poles[2 * p + 1];
      size = fmin(size, (AXIS * sqrt(ahead * ahead + aside * aside) - ahead) * (2 / (AXIS * AXIS - 1)));
    }
    size = fmax(size, grading.shortest);
    if (size >= 1 - start || made > MOST_NODES - 3 * MOST_ORDER) size = 1 - start;
    double axis = 100;
    for (int p = 0; p < count; ++p) {
      const double ahead = poles[2 * p] - start, aside = poles[2 * p + 1] * poles[2 * p + 1];
      axis = fmin(axis, (sqrt(ahead * ahead + aside) + sqrt((ahead - size) * (ahead - size) + aside)) / size);
    }
    axis = fmax(axis, AXIS);
    const double degree = (grading.strength * log(size) - log(grading.accuracy)) / log(axis + sqrt(axis * axis - 1));
    order = min(int(fmax(degree + 1, grading.wave_degree * sqrt(sqrt(size)))) / 2 + 1, MOST_ORDER);
    made += order, node = 0;
    return true;
  }
};

// The integrals of Rᵏ⁻¹ along an edge, by a recurrence of two steps.
struct AlongEdge {
  double now, following, foot, end0, end1, height;

  __device__ void begin(Own edge, Point to_start, double r0, double r1, double d) {
    const double s0 = dot(to_start, edge.point(3)), s1 = s0 + edge[9], before = r0 + fabs(s0), beyond = r1 + fabs(s1);
    height = dot(to_start, edge.point(6)), foot = height * height + d * d + 1e-60;
    now = log(s1 < 0 ? before / beyond : s0 < 0 ? before * beyond / foot : beyond / before);
    following = edge[9], end0 = s0 * r0, end1 = s1 * r1;
  }

  __device__ void advance(int k, double next_inverse, double r0, double r1) {
    const double later = (end1 - end0 + now * foot * (k + 1)) * next_inverse;
    now = following, following = later, end0 *= r0, end1 *= r1;
  }
};

// Add the single and the double layer of y's shape functions, at a node of x.
template <int SHAPES>
__device__ __forceinline__ void add_layers(const Tables &tables, int terms, Element y, Point point, Node<double> node, Own own) {
  const Own edges = own.from(EDGES);
  const Point a = edges.point(0) - point, b = edges.point(EDGE) - point, c = edges.point(2 * EDGE) - point;
  const Point r = {sqrt(dot(a, a) + 1e-60), sqrt(dot(b, b) + 1e-60), sqrt(dot(c, c) + 1e-60)};
  const double d = -dot(a, y.normal()), twice = 2 * y.measure();
  const double solid = 2 * atan2(d * twice, r.x * r.y * r.z + r.x * dot(b, c) + r.y * dot(a, c) + r.z * dot(a, b));
  AlongEdge along[3];
  along[0].begin(edges, a, r.x, r.y, d), along[1].begin(edges.from(EDGE), b, r.y, r.z, d);
  along[2].begin(edges.from(2 * EDGE), c, r.z, r.x, d);
  const auto factor = [&](int k) { return k < terms ? Value{tables.series[3 * k], tables.series[3 * k + 1]} : Value{0, 0}; };
  Value single = {0, 0}, slope = {0, 0}, of_g[3] = {}, of_slope[3] = {};
  double carried = -d * solid, following = 0;
#pragma unroll 1
  for (int k = 0; k < terms + 2 * (SHAPES > 1); ++k) {
    const Value moment = k < 2 ? Value{0, 0} : factor(k - 2) * tables.series[3 * k - 4];
    double area = carried;
#pragma unroll
    for (int e = 0; e < 3; ++e) {
      area += along[e].height * along[e].now;
      if (SHAPES > 1) of_g[e] += moment * along[e].now, of_slope[e] += factor(k) * along[e].now;
      along[e].advance(k, tables.series[3 * k + 5], r[e], r[(e + 1) % 3]);
    }
    area *= tables.series[3 * k + 2];
    single += factor(k) * area, slope += factor(k + 2) * (area * (k + 1));
    carried = following, following = area * d * d * (k + 1);
  }
  // In the triangle's plane the double layer is its principal value, 0.
  const Value twofold = Value{fabs(d) < 1e-11 * edges[9] ? 0 : solid * (0.25 / PI), 0} - slope * d;
#pragma unroll
  for (int inner = 0; inner < SHAPES; ++inner) {
    const double stretch = edges[EDGE * inner + 9] / twice, at_foot = SHAPES == 1 ? 1 : along[inner].height * stretch;
    Value first = single * at_foot, second = twofold * at_foot;
#pragma unroll
    for (int e = 0; e < (SHAPES > 1 ? 3 : 0); ++e) {
      const double gradient = -dot(edges.point(EDGE * inner + 6), edges.point(EDGE * e + 6)) * stretch;
      first += of_g[e] * gradient, second += of_slope[e] * (-d * gradient);
    }
#pragma unroll 1
    for (int outer = 0; outer < SHAPES; ++outer) {
      own.from(LAYERS).add(2 * (SHAPES * outer + inner), first * node.shape<SHAPES>(outer));
      own.from(LAYERS).add(2 * (SHAPES * outer + inner) + 1, second * node.shape<SHAPES>(outer));
    }
  }
}

__device__ inline void add_poles_across(Line &line, Element x, Element y) {
  const Point apex = x.corner(0), ray = x.corner(1) - apex, base = x.corner(2) - x.corner(1);
  line.add_passing(x.corner(1), base, y);
#pragma unroll 1
  for (int first = 0; first < 3; ++first) {
    const Point step = y.corner((first + 1) % 3) - y.corner(first);
    Point towards = y.corner(first) - apex;
    const double height = dot(towards, x.normal()), rise = dot(step, x.normal());
    if (dot(towards, ray) > 0 || dot(towards, ray + base) > 0) line.add_zero(cross(ray, towards), cross(base, towards));
    if (!(height * (height + rise) < -1e-20 * dot(step, step) * dot(step, step))) continue;
    towards = towards + step * (-height / rise);
    if (1e-9 * dot(ray, ray) < dot(towards, ray) && dot(towards, ray) < x.length() * x.length())
      line.add_zero(cross(ray, towards), cross(base, towards));
  }
}

// Set the LAYERS, with x outside and y inside.
template <int SHAPES>
__device__ __forceinline__ void integrate(const PairRules &rules, const Tables &tables, Element x, Element y, bool only_double, Own own) {
  const double size = rules.wavenumber * (length(x.centroid() - y.centroid()) + (x.length() + y.length()) * 2 / 3);
  int terms = 3;
  for (double rest = size * size * size / 2; rest > rules.accuracy / 30 && terms < MOST_TERMS; ++terms) rest *= size / terms;
#pragma unroll 1
  for (int e = 0; e < 3; ++e) {
    const Own edge = own.from(EDGES + EDGE * e);
    const Point start = y.corner((e + 1) % 3), step = y.corner((e + 2) % 3) - start, tangent = step * (1 / length(step));
    edge.put(0, start), edge.put(3, tangent), edge.put(6, cross(tangent, y.normal())), edge[9] = length(step);
  }
  for (int k = LAYERS; k < TOTALS; ++k) own[k] = 0;
  const int slivers = max(rules.slivers(x), rules.slivers(y));
  const bool point = x.corner_count == 1;
  const Grading of_rays = grading_for(rules, slivers, x.width(), only_double);
  Line across = {own.from(ACROSS)};
  if (!point) add_poles_across(across, x, y);
  for (double t = 0, of_ray = 1; point || across.next(tables, of_rays, t, of_ray);) {
    Grading grading = grading_for(rules, slivers, x.length(), only_double);
    grading.accuracy /= sqrt(fmin(3 * of_ray, 1.0)), grading.wave_degree += 1;
    Line along = {own.from(ALONG)};
    if (!point) along.add_passing(x.corner(0), x.at(1 - t, t) - x.corner(0), y);
    for (double s = 0, weight = 1; point || along.next(tables, grading, s, weight);) {
      const Node<double> node = {s * (1 - t), s * t, point ? 1 : 2 * s * of_ray * weight};
      add_layers<SHAPES>(tables, terms, y, x.at(node.u, node.v), node, own);
      if (point) return;
    }
  }
}

// The results are singles if `narrow`, which as a template argument would double the time to compile.
template <int SHAPES, typename Fill>
__device__ __forceinline__ void for_each_pair(const Form &form, const Listed &listed, const Queue<double> &queue, bool narrow, Own own, Fill fill) {
  const Index turn = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (turn >= queue.count) return;
  const int p = queue.pairs[turn], choice = listed.choice[p];
  const Element x = listed.x[listed.row[p]], y = listed.y[listed.column[p]];
  for (int k = TOTALS; k < OWN; ++k) own[k] = 0;
  fill(x, y, (choice >> SHARED_SHIFT & 3) == form.dimension);
  const Own totals = own.from(TOTALS);
  const auto means = [&](int a, int b) {
    return Both<double>{{totals.value(2 * (SHAPES * b + a)), totals.value(2 * (SHAPES * b + a) + 1)}};
  };
  const Index first = Index(p) * SHAPES * SHAPES;
  if (narrow) finish<SHAPES>(form, x, y, choice, means, own.from(MEAN).value(0), (Both<float> *)queue.results + first);
  else finish<SHAPES>(form, x, y, choice, means, own.from(MEAN).value(0), queue.results + first);
}

// The closed form has no derivative in the outer point, so that one swaps the two triangles.
template <int SHAPES>
__global__ void __launch_bounds__(THREADS, 1)
graded_triangles(Form form, PairRules rules, Tables tables, Listed listed, Queue<double> queue, Index ways, Index narrow) {
  __shared__ double table[OWN][THREADS];
  const Own own = {table[0] + threadIdx.x};
  for_each_pair<SHAPES>(form, listed, queue, narrow, own, [&](Element x, Element y, bool identical) {
    const bool of_y = !identical && (form.twofold || (ways == 2 && form.adjoint));
    const bool of_x = !identical && (form.adjoint || (ways == 2 && form.twofold));
    const bool straight = of_x == of_y ? x.length() <= y.length() : of_y;
#pragma unroll 1
    for (int turned = 0; turned < 2; ++turned) {
      const bool gives_g = straight != turned, gives_double = turned ? of_x : of_y;
      if (!gives_g && !gives_double) continue;
      integrate<SHAPES>(rules, tables, turned ? y : x, turned ? x : y, !gives_g, own);
      const Kernel<double> weights(form);
      const Value of_g = weights.single - weights.by_wave * dot(x.normal(), y.normal());
      const double per_area = 1 / (turned ? x : y).measure();
#pragma unroll 1
      for (int at = 0; at < SHAPES * SHAPES; ++at) {
        const int to = 2 * (turned ? at : SHAPES * (at % SHAPES) + at / SHAPES);
        const Value g = own.from(LAYERS).value(2 * at) * (gives_g * per_area);
        const Value slope = own.from(LAYERS).value(2 * at + 1) * (gives_double * per_area);
        own.from(TOTALS).add(to + turned, of_g * g + weights.twofold * slope);
        own.from(TOTALS).add(to + !turned, of_g * g + weights.adjoint * slope);
        own.from(MEAN).add(0, g);
      }
    }
  });
}

// Every interval of the inner rule counts, however short, since the double layer jumps.
template <int SHAPES>
__global__ void __launch_bounds__(THREADS, 1)
graded_segments(Form form, PairRules rules, Tables tables, Listed listed, Queue<double> queue, Index ways, Index narrow) {
  __shared__ double table[OWN][THREADS];
  const Own own = {table[0] + threadIdx.x};
  for_each_pair<SHAPES>(form, listed, queue, narrow, own, [&](Element row, Element column, bool identical) {
    const Geometry<double> pair(row, column, AS_GIVEN, identical);
    const Kernel<double> kernel(form);
    const bool turned = column.corner_count == 1;
    const Element x = turned ? column : row, y = turned ? row : column;
    const bool point = x.corner_count == 1;
    const Grading outer = grading_for(rules, 0, x.length(), false);
    const Grading inner = {outer.accuracy / 100, 0, 1e-11, grading_for(rules, 0, y.length(), false).wave_degree};
    Line across = {own.from(ACROSS)};
    if (!point) across.add_passing(x.corner(0), x.corner(1) - x.corner(0), y);
    for (Node<double> s = {0, 0, 1}; point || across.next(tables, outer, s.u, s.weight);) {
      Line along = {own.from(ALONG)};
      along.add_zero(y.corner(0) - x.at(s.u, 0), y.corner(1) - y.corner(0));
      for (Node<double> t = {}; along.next(tables, inner, t.u, t.weight);) {
        const Node<double> in_x = turned ? t : s, in_y = turned ? s : t;
        Value g;
        const Both<double> value = kernel.at<false>(pair, in_x, in_y, g);
        own.from(MEAN).add(0, g * (s.weight * t.weight));
#pragma unroll 1
        for (int at = 0; at < SHAPES * SHAPES; ++at) {
          const double weight = in_x.shape<SHAPES>(at % SHAPES) * in_y.shape<SHAPES>(at / SHAPES);
          own.from(TOTALS).add(2 * at, value.way[0] * weight), own.from(TOTALS).add(2 * at + 1, value.way[1] * weight);
        }
      }
      if (point) break;
    }
  });
}
