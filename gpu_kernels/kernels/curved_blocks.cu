// Blocks of points on any elements: curved ones, and those with shape functions of a higher degree.
//
// A thread block owns a panel, and takes one run of its patch and one of sources at a time, in tiles of TALL by WIDE
// points. A tile is the kernel's values, and then two small products: with the sources' functions, and with the rows'.
#include "blocks.cuh"

constexpr int TALL = 8, WIDE = THREADS / TALL;

template <typename Real> struct Tile {
  Both<Real> kernel[TALL][WIDE], inner[TALL][MOST_SHAPES];
};

// The thread that has a shape function a of the rows and b of the sources gets their integral over two runs.
template <typename Real>
__device__ inline Both<Real> over_runs(const Kernel<Real> &kernel, const Blocks<Real> &blocks, int run, int source,
                                       int a, int b, Tile<Real> &tile) {
  const Patches<Real> &rows = blocks.rows, &columns = blocks.columns;
  const int down = threadIdx.x / WIDE, along = threadIdx.x % WIDE;
  Both<Real> sum = {};
  for (Index top = rows.runs.start[run]; top < rows.runs.start[run + 1]; top += TALL)
    for (Index left = columns.runs.start[source]; left < columns.runs.start[source + 1]; left += WIDE) {
      const int tall = min(Index(TALL), rows.runs.start[run + 1] - top);
      const int wide = min(Index(WIDE), columns.runs.start[source + 1] - left);
      if (down < tall && along < wide) {
        const Mapped &x = rows.points[top + down], &y = columns.points[left + along];
        const Point d = x.position - y.position;
        Complex<Real> g;
        tile.kernel[down][along] = kernel.template between<true>(d.as<Real>(), dot(d, x.normal), dot(d, y.normal),
                                                                 dot(x.normal, y.normal), g);
      }
      __syncthreads();  // the kernel's values are there

      if (down < tall && along < columns.shape_count) {
        Both<Real> inner = {};
        for (int q = 0; q < wide; ++q) inner.add(tile.kernel[down][q], columns.weighted(left + q, along));
        tile.inner[down][along] = inner;
      }
      __syncthreads();  // the inner sums are there

      if (b < columns.shape_count)
        for (int p = 0; p < tall; ++p) sum.add(tile.inner[p][b], rows.weighted(top + p, a));
    }
  return sum;
}

// `first` and `second` hold zeros for the panels, for each matrix.
template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
curved_blocks(Form form, Blocks<Real> blocks, const Panel *panels, Complex<Real> *first, Complex<Real> *second) {
  __shared__ Tile<Real> tile;
  const Panel panel = panels[blockIdx.x];
  const Patches<Real> &rows = blocks.rows, &columns = blocks.columns;
  const Kernel<Real> kernel(form);
  const int patch = panel.patch, a = threadIdx.x % rows.shape_count, b = threadIdx.x / rows.shape_count;
  first += panel.first_value, second += panel.first_value;

  // Add a run of sources to the panel, times a share; if that is negative, to its close entries alone.
  const auto add = [&](int source, Real share) {
    const int column = b < columns.shape_count ? columns.unknown_of(source, b) : -1;
    const int slot = blocks.unknowns.find(patch, column);
    for (int run = rows.first_run[patch]; run < rows.first_run[patch + 1]; ++run) {
      const Both<Real> sum = over_runs(kernel, blocks, run, source, a, b, tile);
      const int row = rows.unknown_of(run, a);
      if (slot < 0 || row < 0) continue;
      if (share < 0 && blocks.pattern.find(blocks.row_order[row], blocks.column_order[column]) < 0) continue;
      const Index at = rows.rows.find(patch, row) * panel.width + slot;
      first[at] += sum.way[0] * share;
      if (blocks.ways == 2) second[at] += sum.way[1] * share;
    }
  };

  for (Index n = blocks.neighbours.start[patch]; n < blocks.neighbours.start[patch + 1]; ++n) {
    const int other = blocks.neighbours.items[n];
    for (int source = columns.first_run[other]; source < columns.first_run[other + 1]; ++source)
      add(source, blocks.mutual && other == patch ? 0.5 : 1);
  }
  __syncthreads();  // the neighbours' sums are written
  set_close(blocks, panel, first, second);
  for (Index k = blocks.beyond.start[patch]; k < blocks.beyond.start[patch + 1];) {  // these are whole runs
    add(blocks.run_beyond[k], -1);
    k += columns.runs.length(blocks.run_beyond[k]);
  }
}
