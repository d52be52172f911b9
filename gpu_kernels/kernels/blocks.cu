// Blocks of points: the plain kernel between the points of a patch and its sources, summed into a panel.
//
// A thread block owns a panel, and goes through it in tiles of TALL runs of the patch by WIDE runs of sources. A thread
// integrates one pair of runs. Then the shape functions that belong to one unknown are chained, and the first of each
// chain adds for all, so the order of the sums is fixed. Last come the close entries, as dh2/_assembly/point_blocks.py
// explains.
#include "blocks.cuh"

constexpr int TALL = 8, WIDE = THREADS / TALL;

// `first` and `second` hold zeros for the panels, for each way.
template <typename Real, int SHAPES>
__global__ void __launch_bounds__(THREADS, 1)
blocks(Form form, Blocks<Real> blocks, const Panel *panels, Complex<Real> *first, Complex<Real> *second) {
  constexpr int ROWS = TALL * SHAPES, COLUMNS = WIDE * SHAPES;
  __shared__ Both<Real> local[ROWS][COLUMNS];
  __shared__ int slot[ROWS + COLUMNS], next[ROWS + COLUMNS];  // the rows' shape functions, and then the columns'
  __shared__ bool leads[ROWS + COLUMNS];
  const Panel panel = panels[blockIdx.x];
  const Patches<Real> &rows = blocks.rows, &columns = blocks.columns;
  const int thread = threadIdx.x, patch = panel.patch, neighbours = blocks.neighbours.length(patch);
  const int *row_places = rows.rows.items + rows.rows.start[patch];
  const int *column_places = blocks.unknowns.items + blocks.unknowns.start[patch];
  first += panel.first_value, second += panel.first_value;

  for (int n = 0; n <= neighbours; ++n) {
    const bool beyond = n == neighbours;  // these are single points, and are taken from the close entries alone
    const int other = beyond ? 0 : blocks.neighbours.items[blocks.neighbours.start[patch] + n];
    const int begin = beyond ? blocks.beyond.start[patch] : columns.first_run[other];
    const int end = beyond ? blocks.beyond.start[patch + 1] : columns.first_run[other + 1];
    if (beyond) set_close(blocks, panel, first, second);
    for (int left = begin; left < end; left += WIDE)
      for (int top = rows.first_run[patch]; top < rows.first_run[patch + 1]; top += TALL) {
        const auto source_run = [&](int k) { return beyond ? blocks.run_beyond[left + k] : left + k; };
        const int tall = min(TALL, rows.first_run[patch + 1] - top), wide = min(WIDE, end - left);
        if (thread < ROWS + COLUMNS) {
          const bool of_rows = thread < ROWS;
          const int k = (of_rows ? thread : thread - ROWS) / SHAPES, shape = thread % SHAPES;
          int place = -1;
          if (k < (of_rows ? tall : wide))
            place = of_rows ? rows.unknown[3LL * (top + k) + shape] : columns.unknown[3LL * source_run(k) + shape];
          slot[thread] = of_rows ? rows.rows.find(patch, place) : blocks.unknowns.find(patch, place);
        }
        if (const int down = thread / WIDE, along = thread % WIDE; down < tall && along < wide) {
          const int run = top + down, source = source_run(along);
          const Element x = rows.elements[rows.element[run]], y = columns.elements[columns.element[source]];
          const int *from = columns.runs.items + (beyond ? blocks.beyond.items[left + along] : columns.runs.start[source]);
          const int count = beyond ? 1 : columns.runs.length(source);
          const Real measures = x.measure() * y.measure() * (beyond ? -1 : blocks.mutual && other == patch ? 0.5 : 1);
          const Geometry<Real> pair(x, y, AS_GIVEN, false);
          const Kernel<Real> kernel(form);
          Local<Real, SHAPES> sums;
          for (Index p = rows.runs.start[run]; p < rows.runs.start[run + 1]; ++p) {
            Node<Real> in_x = rows.nodes[rows.runs.items[p]];
            Row<Real, SHAPES> row;
            Complex<Real> g;
            for (int q = 0; q < count; ++q) {
              const Node<Real> in_y = columns.nodes[from[q]];
              row.add(in_y, kernel.template at<true>(pair, in_x, in_y, g));
            }
            in_x.weight *= measures;
            sums.add(in_x, row);
          }
#pragma unroll
          for (int at = 0; at < SHAPES * SHAPES; ++at)
            local[SHAPES * down + at % SHAPES][SHAPES * along + at / SHAPES] = sums.column[at / SHAPES].of[at % SHAPES];
        }
        __syncthreads();  // the slots are there
        if (thread < ROWS + COLUMNS) {
          bool is_first = slot[thread] >= 0;
          int following = -1;
          for (int k = (thread < ROWS ? ROWS : ROWS + COLUMNS) - 1; k >= (thread < ROWS ? 0 : ROWS); --k)
            if (slot[k] == slot[thread]) following = k > thread ? k : following, is_first &= k >= thread;
          leads[thread] = is_first, next[thread] = following;
        }
        __syncthreads();  // the chains are there
        for (int at = thread; at < ROWS * COLUMNS; at += THREADS) {
          const int r = at / COLUMNS, c = ROWS + at % COLUMNS;
          if (!leads[r] || !leads[c]) continue;
          if (beyond && blocks.pattern.find(blocks.row_order[row_places[slot[r]]],
                                            blocks.column_order[column_places[slot[c]]]) < 0)
            continue;
          Both<Real> sum = {};
          for (int i = r; i >= 0; i = next[i])
            for (int j = c; j >= 0; j = next[j])
              sum.way[0] += local[i][j - ROWS].way[0], sum.way[1] += local[i][j - ROWS].way[1];
          first[slot[r] * panel.width + slot[c]] += sum.way[0];
          if (blocks.ways == 2) second[slot[r] * panel.width + slot[c]] += sum.way[1];
        }
        __syncthreads();  // the tile is free, and the panel is written
      }
  }
}

// From the precision of the work to that of the Plan. The two may be one array.
template <typename Real, typename Stored>
__global__ void __launch_bounds__(THREADS, 1) store(const Complex<Real> *made, Complex<Stored> *stored, Index count, double least) {
  const Index at = Index(blockIdx.x) * THREADS + threadIdx.x;
  if (at < count) stored[at] = flushed(made[at], Real(least)).template as<Stored>();
}
