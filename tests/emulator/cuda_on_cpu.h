// Just enough of CUDA to run our kernels under g++. Each thread of a block is a fibre, which runs
// until its next barrier. So a missing barrier shows as a wrong result; a race between blocks does not.
#include <cmath>
#include <csetjmp>
#include <cstdio>
#include <cstring>
#include <type_traits>
#include <ucontext.h>
#include <utility>

#define __global__ static
#define __device__
#define __shared__ static
#define __launch_bounds__(threads)

template <typename Real> struct Complex;
static struct { unsigned x; } threadIdx, blockIdx;

namespace emulator {
constexpr size_t STACK_BYTES = 1 << 16;
struct Fibre {
  ucontext_t context;
  jmp_buf point;
  char *stack;
  bool started, finished;
};
static Fibre scheduler, fibres[1024];
static void (*body)();

// swapcontext costs a system call, but it is what AddressSanitizer understands.
static void pass(Fibre &from, Fibre &to) {
#ifdef __SANITIZE_ADDRESS__
  swapcontext(&from.context, &to.context);
#else
  if (_setjmp(from.point)) return;
  if (to.started) _longjmp(to.point, 1);
  to.started = true;
  setcontext(&to.context);
#endif
}

static void live() {
  for (Fibre &self = fibres[threadIdx.x];; pass(self, scheduler)) {
    body();
    self.finished = true;
  }
}

static void create(Fibre &fibre) {
  fibre.stack = new char[STACK_BYTES];
  getcontext(&fibre.context);
  fibre.context.uc_stack = {fibre.stack, 0, STACK_BYTES};
  makecontext(&fibre.context, live, 0);
}

// Blocks run last to first, and threads forwards or backwards by turns, so that no order can be
// relied on. Returns whether all threads of each block met at every barrier.
static bool run(unsigned blocks, unsigned threads) {
  bool together = scheduler.started = true;
  for (blockIdx.x = blocks; blockIdx.x--;) {
    for (unsigned t = 0; t < threads; ++t) {
      if (!fibres[t].stack) create(fibres[t]);
      fibres[t].finished = false;
    }
    for (unsigned left = threads; left;) {
      for (unsigned t = 0; t < threads; ++t) {
        threadIdx.x = __builtin_parity(blockIdx.x) ? threads - 1 - t : t;
        if (fibres[threadIdx.x].finished) continue;
        pass(scheduler, fibres[threadIdx.x]);
        left -= fibres[threadIdx.x].finished;
      }
      together &= left == 0 || left == threads;
    }
  }
  return together;
}

template <typename... Argument, size_t... I>
static bool launch(void (*kernel)(Argument...), unsigned blocks, unsigned threads, void **given, std::index_sequence<I...>) {
  static decltype(kernel) function;
  static void **arguments;
  function = kernel, arguments = given;
  body = [] { function(*static_cast<Argument *>(arguments[I])...); };
  return run(blocks, threads);
}

template <typename... Argument>
static bool launch(void (*kernel)(Argument...), unsigned blocks, unsigned threads, void **given) {
  return launch(kernel, blocks, threads, given, std::index_sequence_for<Argument...>());
}

// A parameter's type, as NumPy names it, with a star for a pointer. std::string would double the time to compile.
template <typename Parameter> static void append_name(char *text) {
  using T = std::remove_cv_t<std::remove_pointer_t<Parameter>>;
  const char *kind = std::is_integral_v<T> ? "int" : std::is_floating_point_v<T> ? "float" : "complex";
  sprintf(text + strlen(text), "%s%zu%s ", kind, 8 * sizeof(T), std::is_pointer_v<Parameter> ? "*" : "");
}

template <typename... Argument> static const char *signature(void (*)(Argument...)) {
  static char text[16 * sizeof...(Argument)];
  text[0] = 0;
  (append_name<Argument>(text), ...);
  return text;
}
}  // namespace emulator

static inline void __syncthreads() { emulator::pass(emulator::fibres[threadIdx.x], emulator::scheduler); }

#define EXPORT(number, ...)                                                          \
  extern "C" const char *signature_##number() { return emulator::signature(__VA_ARGS__); } \
  extern "C" int threads_##number() { return THREADS; }                              \
  extern "C" bool launch_##number(unsigned blocks, unsigned threads, void **given) { \
    return emulator::launch(__VA_ARGS__, blocks, threads, given);                    \
  }
