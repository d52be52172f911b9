// With METERED, count what a launch does. Its traffic is the distinct sectors of 32 bytes that it writes, and those that
// it reads before writing them: what a card with a large enough cache would move.
#pragma once
#include "operations.h"

enum Reading { MOVED, ISSUED, FLOPS };
extern "C" { u64 meter[3]; }

#ifdef METERED
#include <sys/mman.h>

constexpr u64 SECTORS = 1ull << 42;
static u8 *const sectors = (u8 *)mmap(nullptr, SECTORS, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

INLINE void count_access(const void *address, u64 size, bool written) {
  u8 &state = sectors[u64(address) / 32];
  meter[MOVED] += 32 * (written ? state < 2 : state < 1), meter[ISSUED] += size;
  state |= 1 + written;
}

INLINE void count_flops(u64 count) { meter[FLOPS] += count; }
INLINE void reset_meter() { madvise(sectors, SECTORS, MADV_DONTNEED), meter[MOVED] = meter[ISSUED] = meter[FLOPS] = 0; }
#else
#define count_access(...)
#define count_flops(...)
#define reset_meter()
#endif
