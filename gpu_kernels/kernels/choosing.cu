// Which rule each pair of elements gets, a thread a pair. dh2/_element/contact.py explains the geometry.
#include "pair_rules.cuh"

constexpr int THREADS = 128;

__device__ inline Point unit(Point a) { return a * (1 / (length(a) + 1e-300)); }

// From y towards x, between their spines.
__device__ inline Point between(Element x, Element y) {
  Point step = x.centroid() - y.centroid();
  if (x.back() < x.forth() || y.back() < y.forth()) {
    const double cosine = dot(x.spine(), y.spine()), on_x = dot(x.spine(), step), on_y = dot(y.spine(), step);
    double s = clamp((cosine * on_y - on_x) / (1 + 1e-12 - cosine * cosine), x.back(), x.forth());
    const double t = clamp(on_y + s * cosine, y.back(), y.forth());
    s = clamp(t * cosine - on_x, x.back(), x.forth());
    step = step + x.spine() * s - y.spine() * t;
  }
  return unit(step);
}

// How far each corner of x lies beyond the whole of y.
__device__ inline Point clearances(Element x, Element y, Point direction) {
  const double high = fmax(dot(y.corner(0), direction), fmax(dot(y.corner(1), direction), dot(y.corner(2), direction)));
  return {dot(x.corner(0), direction) - high, dot(x.corner(1), direction) - high, dot(x.corner(2), direction) - high};
}

__device__ inline Point widest_slab(Element x, Element y, Point direction) {
  double gap = least(clearances(x, y, direction));
#pragma unroll 1
  for (int trial = 0; trial < 8; ++trial) {
    const Element e = trial < 4 ? x : y;
    const int edge = trial % 4;
    if (edge && e.corner_count < 3) continue;
    Point tried = edge ? cross(e.corner(edge % 3) - e.corner(edge - 1), e.normal()) : e.normal();
    tried = unit(tried) * copysign(1.0, dot(tried, x.centroid() - y.centroid()));
    const double found = least(clearances(x, y, tried));
    if (found > gap) gap = found, direction = tried;
  }
  return direction;
}

// Returns how many, and sets the ordering that puts them first in both.
__device__ inline int shared_corners(Element x, Element y, int &ordering) {
  int shared = 0, row = 0, column = 0, row_used = 0, column_used = 0;
  for (int a = 0; a < (x.corner_count == y.corner_count ? x.corner_count : 0); ++a)
    for (int b = 0; b < y.corner_count; ++b) {
      const Point step = x.corner(a) - y.corner(b);
      if (dot(step, step) != 0 || row_used >> a & 1 || column_used >> b & 1) continue;
      row |= a << 2 * shared, column |= b << 2 * shared, row_used |= 1 << a, column_used |= 1 << b, ++shared;
    }
  for (int a = 0, row_next = shared, column_next = shared; a < 3; ++a) {
    if (!(row_used >> a & 1)) row |= a << 2 * row_next++;
    if (!(column_used >> a & 1)) column |= a << 2 * column_next++;
  }
  ordering = row | column << 6;
  return shared;
}

__device__ inline double ellipse(Point point, Point a, Point b) {
  return (length(point - a) + length(point - b)) / length(a - b);
}

__device__ inline double least_ellipse(Point start, Point end, Point a, Point b) {
  const Point step = end - start, to_a = a - start, to_b = b - start;
  const double off_a = length(cross(to_a, step)), off_b = length(cross(to_b, step));
  const double share = (dot(to_a, step) * off_b + dot(to_b, step) * off_a) / ((off_a + off_b) * dot(step, step) + 1e-300);
  return ellipse(start + step * clamp(share, 0, 1), a, b);
}

__device__ inline double opening_towards(Element own, int of_own, Element other, int of_other, int shared) {
  const Point a = own.corner(ordered(of_own, 0)), b = own.corner(ordered(of_own, 1));
  const Point c = own.corner(ordered(of_own, 2)), second = other.corner(ordered(of_other, 1));
  if (own.corner_count == 2) return shared == 1 ? ellipse(second, a, b) : 1e300;
  const double longest = fmax(length(a - b), fmax(length(a - c), length(b - c)));
  double found = fmin(ellipse(a, b, c), fmin(shared > 1 ? ellipse(b, a, c) : 1e300, shared > 2 ? ellipse(c, a, b) : 1e300));
  const Point normal = cross(b - a, c - a);
#pragma unroll 1
  for (int free = shared; free < 3; ++free) {
    const Point point = other.corner(ordered(of_other, free)), step = point - a;
#pragma unroll 1
    for (int edge = 0; edge < 3; ++edge) {
      const Point from = edge == 2 ? b : a, to = edge == 0 ? b : c;
      found = fmin(found, ellipse(point, from, to));
      if (edge == 2) found = fmin(found, least_ellipse(a, point, from, to));
      if (shared == 2 ? edge == 1 : free == 2) found = fmin(found, least_ellipse(shared == 2 ? b : second, point, from, to));
    }
    if (dot(cross(b - a, step), normal) > 0 && (shared > 1 || dot(cross(step, c - a), normal) > 0)) {
      const double height = dot(step, normal) / fmax(longest, length(step));
      found = fmin(found, sqrt(1 + 2 * height * height / dot(normal, normal)));
    }
  }
  return found;
}

// -1 if there is none.
__device__ inline int rule_of(const PairRules &rules, int slivers, Element e, Point clear) {
  if (e.corner_count == 1) return 0;
  const double beyond = e.corner_count == 3 ? fmin(clear.y, clear.z) : clear.y;
  const int along = max(max(looked_up(rules.pole_degree, slivers, e.length() / sqrt(clear.x * beyond)), 2),
                        looked_up(rules.wave_degree, slivers, rules.wavenumber * e.length()));
  const int across = max(looked_up(rules.pole_degree, slivers, e.width() / sqrt(clear.y * clear.z)),
                         looked_up(rules.wave_degree, slivers, rules.wavenumber * e.width()));
  if (along > rules.highest_degree || across > rules.highest_across) return -1;
  return rules.cheapest[along * (rules.highest_across + 1) + across];
}

__device__ inline int size_of(const int *start, int rule) { return start[rule + 1] - start[rule]; }

__device__ inline int apart(const PairRules &rules, int slivers, Element x, Element y, Point direction, int &points) {
  const Point of_x = clearances(x, y, direction);
  points = rules.most_points + 1;
  if (!(least(of_x) > 1e-100)) return GRADED;
  const int a = rule_of(rules, slivers, x, of_x), b = rule_of(rules, slivers, y, clearances(y, x, direction * -1));
  if (min(a, b) < 0) return GRADED;
  points = size_of(rules.start, a) * size_of(rules.start, b);
  return points <= rules.most_points ? rules.first_apart() + a * rules.rules + b : GRADED;
}

__device__ inline int touching(const PairRules &rules, int slivers, Element x, Element y, int shared, int ordering) {
  double opening = 1e300;
#pragma unroll 1
  for (int turned = 0; turned < 2; ++turned)
    opening = fmin(opening, opening_towards(turned ? y : x, ordering >> 6 * turned, turned ? x : y,
                                            ordering >> 6 * !turned, shared));
  const double longer = fmax(x.length(), y.length()), span = shared == x.corner_count ? longer : x.length() + y.length();
  const int least_order = looked_up(rules.wave_degree, slivers, rules.wavenumber * longer) / 2 + 1;
  const int radial = looked_up(rules.radial_count, slivers, rules.wavenumber * span) - 1;
  const double *least_opening = rules.least_opening + (2 * slivers + min(shared - 1, 1)) * rules.orders;
  for (int order = 0; order < rules.orders; ++order) {
    if (!(opening >= least_opening[order]) || rules.order[order] < least_order) continue;
    const int angular = (shared - 1) * rules.orders + order;
    const int points =
        size_of(rules.angular_start, angular) * size_of(rules.radial_start, (shared - 1) * rules.radial_counts + radial);
    return points <= rules.most_touching_points ? TOUCHING + angular * rules.radial_counts + radial : GRADED;
  }
  return GRADED;
}

__global__ void __launch_bounds__(THREADS, 1) choose(PairRules rules, Listed listed, Index count) {
  const Index p = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (p >= count) return;
  const Element x = listed.x[listed.row[p]], y = listed.y[listed.column[p]];
  const int slivers = max(rules.slivers(x), rules.slivers(y));
  const Point direction = between(x, y);
  int points, shared = 0, ordering = AS_GIVEN, kind = apart(rules, slivers, x, y, direction, points);
  if (points > 300) {
    shared = shared_corners(x, y, ordering);
    kind = shared ? touching(rules, slivers, x, y, shared, ordering)
                  : apart(rules, slivers, x, y, widest_slab(x, y, direction), points);
  }
  listed.choice[p] = kind << KIND_SHIFT | shared << SHARED_SHIFT | (kind == GRADED ? AS_GIVEN : ordering);
}
