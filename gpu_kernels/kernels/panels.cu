// Leaf bases and the near field: matrices that are read once, and applied either way or both.
//
// A thread block takes a panel, which is stored by rows, and a thread takes pairs of columns. So loads are wide and
// coalesced, BAND of them are issued before the first is used, and the transposed product needs no exchange.
// A block has one warp for panels with few columns, and up to THREADS threads for others.
#include "complex.cuh"

constexpr int THREADS = 128, BAND = 8, WARP = 32;
// In a narrow panel so many rows of a granule share a scale.
constexpr int SHARING = 4, GRANULE = 8;

// `place` is its first in `column` and in the scratch. `column` is -1 in the padding.
struct Panel {
  Index first_scale, first_value, first_row, height, place, width;
};

// Where each way reads and writes. One that is not taken has -1 as its destination.
struct Ways {
  Index from_columns, to_rows, from_rows, to_scratch;
};

// Lanes 2n and 2n + 1 get the warp's sum of parts[n].
template <typename Real> __device__ inline Real summed_over_warp(Real (&parts)[2 * BAND]) {
#pragma unroll
  for (int kept = BAND; kept; kept /= 2) {
    const bool upper = threadIdx.x & 2 * kept;
#pragma unroll
    for (int i = 0; i < BAND; ++i) {
      if (i >= kept) continue;
      const Real sent = upper ? parts[i] : parts[i + kept];
      parts[i] = (upper ? parts[i + kept] : parts[i]) + __shfl_xor_sync(~0u, sent, 2 * kept);
    }
  }
  return parts[0] + __shfl_xor_sync(~0u, parts[0], 1);
}

// Two entries of a row. A narrow entry is an int, whose halves are its parts.
template <typename Real> __device__ inline Two<Real> entries_at(const Complex<Real> *first, float) { return two_at(first); }

__device__ inline Two<float> entries_at(const int *first, float scale) {
  const int2 both = *(const int2 *)first;
  return {{{short(both.x) * scale, (both.x >> 16) * scale}, {short(both.y) * scale, (both.y >> 16) * scale}}};
}

template <typename Real, bool NARROW> struct Stored {
  using Entry = Complex<Real>;
};

template <> struct Stored<float, true> {
  using Entry = int;
};

template <typename Real, bool NARROW, bool FORWARDS, bool BACKWARDS>
__global__ void __launch_bounds__(THREADS, 1)
panels(Work<Real> work, const typename Stored<Real, NARROW>::Entry *values, const Panel *table, const int *column, Ways ways) {
  __shared__ Real by_warp[2][THREADS / WARP][2 * BAND];  // bands use the two halves in turn
  const Panel panel = table[work.block()];
  Complex<Real> *vector = work.vector();
  const int thread = threadIdx.x, width = panel.width;
  const Complex<Real> zero = {0, 0};

  for (int top = 0; top < panel.height; top += BAND) {
    const int rows = min(BAND, int(panel.height) - top);
    const auto *band = values + panel.first_value + Index(top) * width;
    const float *scales = (const float *)values + panel.first_scale + top / SHARING * (width / GRANULE);
    Complex<Real> by_row[BAND], sum[BAND] = {};
#pragma unroll
    for (int i = 0; i < BAND; ++i)
      by_row[i] = BACKWARDS && i < rows ? vector[ways.from_rows + panel.first_row + top + i] : zero;

    for (int j = 2 * thread; j < width; j += 2 * blockDim.x) {
      Two<Real> entries[BAND] = {}, input = {}, transposed = {};
      float scale[BAND / SHARING] = {};
#pragma unroll
      for (int i = 0; i < BAND; i += SHARING)
        if (NARROW && i < rows) scale[i / SHARING] = scales[(i / SHARING * width + j) / GRANULE];
#pragma unroll
      for (int i = 0; i < BAND; ++i)
        if (i < rows) entries[i] = entries_at(band + Index(i) * width + j, scale[i / SHARING]);
      if (FORWARDS) {
        const int2 at = *(const int2 *)(column + panel.place + j);
        if (at.x >= 0) input.at[0] = vector[ways.from_columns + at.x];
        if (at.y >= 0) input.at[1] = vector[ways.from_columns + at.y];
      }
      if (BACKWARDS && top) transposed = two_at(vector + ways.to_scratch + panel.place + j);
#pragma unroll
      for (int at = 0; at < 2 * BAND; ++at) {
        const int i = at / 2, side = at % 2;
        if (i >= rows) break;
        if (FORWARDS) add_product(sum[i], entries[i].at[side], input.at[side]);
        if (BACKWARDS) add_product(transposed.at[side], entries[i].at[side], by_row[i]);
      }
      if (BACKWARDS) two_at(vector + ways.to_scratch + panel.place + j) = transposed;
    }
    if (!FORWARDS) continue;

    Real parts[2 * BAND], (*half)[2 * BAND] = by_warp[top / BAND % 2];
#pragma unroll
    for (int i = 0; i < BAND; ++i) parts[2 * i] = sum[i].re, parts[2 * i + 1] = sum[i].im;
    const Real part = summed_over_warp(parts);
    if (thread % 2 == 0) half[thread / WARP][thread % WARP / 2] = part;
    __syncthreads();  // this half is full, and the other is free
    if (thread >= 2 * rows) continue;
    Real total = 0;
    for (int warp = 0; warp < blockDim.x / WARP; ++warp) total += half[warp][thread];
    ((Real *)(vector + ways.to_rows + panel.first_row + top))[thread] += total;
  }
}

// The twin of dh2/_plan/host_store.py, whose table this is.
struct Narrowed {
  Index height, width, plain, scales, entries;
};

template <typename Real>
__global__ void __launch_bounds__(THREADS, 1) narrow(const Narrowed *table, const Complex<Real> *made, int *values) {
  const Narrowed panel = table[blockIdx.x];
  const int across = panel.width / GRANULE, bands = (panel.height + SHARING - 1) / SHARING;
  for (int block = threadIdx.x; block < bands * across; block += THREADS) {
    const int top = block / across * SHARING, count = GRANULE * min(SHARING, int(panel.height) - top);
    const auto place = [&](int k) { return (top + k / GRANULE) * panel.width + block % across * GRANULE + k % GRANULE; };
    float peak = 0;
    for (int k = 0; k < count; ++k) {
      const Complex<float> entry = made[panel.plain + place(k)].template as<float>();
      peak = fmaxf(peak, fmaxf(fabsf(entry.re), fabsf(entry.im)));
    }
    const float factor = peak > 1e-24f ? 32767 / peak : 0;
    ((float *)values)[panel.scales + block] = factor ? peak / 32767 : 0;
    for (int k = 0; k < count; ++k) {
      const Complex<float> entry = made[panel.plain + place(k)].template as<float>() * factor;
      values[panel.entries + place(k)] = int(rintf(entry.re)) & 0xFFFF | unsigned(int(rintf(entry.im))) << 16;
    }
  }
}
