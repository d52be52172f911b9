// What the kernels for blocks of points share: their lists, and the close entries.
#pragma once
#include "green.cuh"

constexpr int THREADS = 128;

template <typename Real> struct Blocks {
  Patches<Real> rows, columns;
  Index mutual, ways;
  Lists neighbours, beyond, unknowns, pattern;
  const int *run_beyond;  // of each point in `beyond`
  const int *row_order, *column_order, *column_place;  // between places and the unknowns of the pattern
  const Complex<Real> *exact;
};

struct Panel {
  Index patch, width, first_value;
};

template <typename Real>
__device__ inline void set_close(const Blocks<Real> &blocks, Panel panel, Complex<Real> *first, Complex<Real> *second) {
  const int *rows = blocks.rows.rows.items + blocks.rows.rows.start[panel.patch];
  for (int r = 0; r < blocks.rows.rows.length(panel.patch); ++r) {
    const int i = blocks.row_order[rows[r]];
    for (Index k = blocks.pattern.start[i] + threadIdx.x; k < blocks.pattern.start[i + 1]; k += THREADS) {
      const int j = blocks.pattern.items[k], slot = blocks.unknowns.find(panel.patch, blocks.column_place[j]);
      if (slot < 0) continue;
      const bool halved = blocks.mutual && blocks.rows.home[j] == panel.patch;
      const Real share = blocks.rows.home[i] != panel.patch ? 0 : halved ? 0.5 : 1;
      first[r * panel.width + slot] = blocks.exact[k * blocks.ways] * share;
      if (blocks.ways == 2) second[r * panel.width + slot] = blocks.exact[2 * k + 1] * share;
    }
  }
}
