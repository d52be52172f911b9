// Transfers and couplings: many products with one matrix, as a small matrix-matrix product.
//
// A thread block owns a tile of targets, and takes their products matrix by matrix. So nothing is atomic, and the
// targets stay in cache. Between the two factors of a matrix the results stay in shared memory.
#include "complex.cuh"

constexpr int THREADS = 64, BETWEEN = 1024, TALL = 4;

// Products with one matrix, whose targets differ. A matrix is stored by columns.
struct alignas(16) Chunk {
  Index matrix;
  int rows, columns, rank, first, count, wide;
};

// A tile whose targets lie in scratch clears that first.
struct Tile {
  int first_chunk, last_chunk, first_cleared, last_cleared;
};

// Vectors at the places of a list, or else one after another.
template <typename Real> struct Vectors {
  Complex<Real> *origin;
  const int *places;
  int length;

  __device__ Complex<Real> *operator[](int p) const { return origin + (places ? places[p] : p * length); }
};

// Two columns of a thread's rows, and the inputs that they meet.
template <typename Real, int WIDE> struct Step {
  Two<Real> entries[2][TALL / 2], inputs[WIDE];

  __device__ void load(const Complex<Real> *matrix, int rows, const Complex<Real> *(&from)[WIDE], int k) {
#pragma unroll
    for (int i = 0; i < TALL; ++i) entries[i / 2][i % 2] = two_at(matrix + (k + i / 2) * rows + i % 2 * 2);
#pragma unroll
    for (int j = 0; j < WIDE; ++j) inputs[j] = two_at(from[j] + k);
  }
};

// A thread holds TALL rows of WIDE products, and loads each step while it multiplies the one before.
template <typename Real, int WIDE>
__device__ __forceinline__ void multiply(const Complex<Real> *matrix, int count, Vectors<Real> in, Vectors<Real> out) {
  const int rows = out.length, columns = in.length, across = rows / TALL;
  for (int item = threadIdx.x; item < across * ((count + WIDE - 1) / WIDE); item += THREADS) {
    const int row = item % across * TALL, first = item / across * WIDE;
    const Complex<Real> *from[WIDE];
    Complex<Real> sum[WIDE][TALL] = {};
#pragma unroll
    for (int j = 0; j < WIDE; ++j) {
      from[j] = in[min(first + j, count - 1)];
      if (!out.places || first + j >= count) continue;
#pragma unroll
      for (int i = 0; i < TALL; i += 2) {
        const Two<Real> held = two_at(out[first + j] + row + i);
        sum[j][i] = held.at[0], sum[j][i + 1] = held.at[1];
      }
    }
    Step<Real, WIDE> next;
    if (columns > 1) next.load(matrix + row, rows, from, 0);
    for (int k = 0; k + 1 < columns; k += 2) {
      const Step<Real, WIDE> now = next;
      if (k + 3 < columns) next.load(matrix + row, rows, from, k + 2);
#pragma unroll
      for (int at = 0; at < 2 * WIDE * TALL; ++at) {
        const int column = at / (WIDE * TALL), j = at / TALL % WIDE, i = at % TALL;
        add_product(sum[j][i], now.entries[column][i / 2].at[i % 2], now.inputs[j].at[column]);
      }
    }
#pragma unroll
    for (int j = 0; j < WIDE; ++j) {
      if (first + j >= count) continue;
      if (columns % 2) {
#pragma unroll
        for (int i = 0; i < TALL; ++i)
          add_product(sum[j][i], matrix[(columns - 1) * rows + row + i], from[j][columns - 1]);
      }
#pragma unroll
      for (int i = 0; i < TALL; i += 2) two_at(out[first + j] + row + i) = {{sum[j][i], sum[j][i + 1]}};
    }
  }
}

template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
products(Work<Real> work, const Complex<Real> *values, const Tile *tiles, const Chunk *chunks, const int *source,
         const int *target) {
  __shared__ Two<Real> between[BETWEEN / 2];
  Complex<Real> *vector = work.vector();
  const Tile tile = tiles[work.block()];
  for (int at = tile.first_cleared + threadIdx.x; at < tile.last_cleared; at += THREADS) vector[at] = {0, 0};

  for (int number = tile.first_chunk; number < tile.last_chunk; ++number) {
    const Chunk chunk = chunks[number];
    const Complex<Real> *matrix = values + chunk.matrix;
    Vectors<Real> in = {vector, source + chunk.first, chunk.columns};
    for (int left = chunk.rank ? 2 : 1; left; --left) {
      Vectors<Real> out = {vector, target + chunk.first, chunk.rows};
      if (left == 2) out = {between->at, nullptr, chunk.rank};
      __syncthreads();  // what this reads is written, and what it writes is no longer read
      if (chunk.wide == 4 && sizeof(Real) == 4) multiply<Real, 4>(matrix, chunk.count, in, out);  // doubles would spill
      else if (chunk.wide > 1) multiply<Real, 2>(matrix, chunk.count, in, out);
      else multiply<Real, 1>(matrix, chunk.count, in, out);
      matrix += chunk.rank * chunk.columns, in = out;
    }
  }
}
