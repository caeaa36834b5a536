// Lets g++ run unmodified CUDA kernels. Each thread is a fiber that runs until it must wait.
//
// A warp runs as far as it can before the next one starts, and a lane as far as it can before its
// neighbour. So code that lacks a barrier gives different results in different orders.
#include <math.h>
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <string>
#include <tuple>
#include <vector>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads)
#define __shared__ static __attribute__((section("shared_memory")))
#define __syncthreads() host::wait(host::AT_BARRIER, __LINE__)
#define __shfl_xor_sync(mask, value, bits) host::shuffle_xor(mask, value, bits, __LINE__)
#define __ballot_sync(mask, predicate) host::ballot(mask, predicate, __LINE__)

static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;
extern char __start_shared_memory[] __attribute__((weak, visibility("hidden")));
extern char __stop_shared_memory[] __attribute__((weak, visibility("hidden")));

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline float rsqrtf(float x) { return 1 / sqrtf(x); }
inline unsigned __float_as_uint(float x) { unsigned bits; memcpy(&bits, &x, 4); return bits; }
inline float __uint_as_float(unsigned bits) { float x; memcpy(&x, &bits, 4); return x; }
inline int __float2int_rz(float x) {  // saturates, and takes NaN to zero
  return x != x ? 0 : x >= 0x1p31f ? 0x7fffffff : x < -0x1p31f ? -0x7fffffff - 1 : int(x);
}

namespace host {

enum State { READY, IN_WARP_CALL, AT_BARRIER, DONE };
enum Order { FORWARD, BACKWARD, SHUFFLED };
constexpr int LANES = 32, MAX_THREADS = 1024, STACK_BYTES = 1 << 18;

struct Fiber {
  jmp_buf resume;
  State state;
  int line;  // where it waits
  float offered, of_lane[LANES];
};

static Fiber fibers[MAX_THREADS];
static jmp_buf scheduler;
static void (*kernel)(void**);
static void** arguments;
static std::string fault;
static std::minstd_rand generator;

// Unlike swapcontext, these jumps make no system call.
__attribute__((noinline)) static void wait(State state, int line) {
  Fiber& self = fibers[threadIdx.x];
  self.state = state, self.line = line;
  if (!_setjmp(self.resume)) _longjmp(scheduler, 1);
}

__attribute__((noinline)) static void resume(int thread) {
  threadIdx.x = thread;
  if (!_setjmp(scheduler)) _longjmp(fibers[thread].resume, 1);
}

static void serve() {
  for (;;) {
    wait(DONE, 0);
    kernel(arguments);
  }
}

// Gives a thread a stack of its own, on which it waits for its first kernel.
__attribute__((noinline)) static void create(int thread) {
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
  makecontext(&context, serve, 0);
  threadIdx.x = thread;
  if (!_setjmp(scheduler)) setcontext(&context);
}

static const float* exchange(unsigned mask, float value, int line) {
  if (mask != 0xffffffffu) fault = "a warp call on a part of the warp, which is not modelled";
  fibers[threadIdx.x].offered = value;
  wait(IN_WARP_CALL, line);
  return fibers[threadIdx.x / LANES * LANES].of_lane;
}

inline float shuffle_xor(unsigned mask, float value, int bits, int line) {
  const float* of_lane = exchange(mask, value, line);
  return of_lane[(threadIdx.x ^ bits) % LANES];
}

inline unsigned ballot(unsigned mask, bool predicate, int line) {
  const float* of_lane = exchange(mask, predicate, line);
  unsigned bits = 0;
  for (int lane = 0; lane < LANES; ++lane) bits |= unsigned(of_lane[lane]) << lane;
  return bits;
}

static std::vector<int> in_order(int count, Order order) {
  std::vector<int> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  if (order == BACKWARD) std::reverse(indices.begin(), indices.end());
  if (order == SHUFFLED) std::shuffle(indices.begin(), indices.end(), generator);
  return indices;
}

// Tells whether these threads have all stopped at one place, and records a fault if not.
static bool together(int first, int count) {
  for (int thread = first; thread < first + count; ++thread)
    if (fibers[thread].line != fibers[first].line)
      fault = "threads diverge: " + std::to_string(first) + " stops at line " +
              std::to_string(fibers[first].line) + " and " + std::to_string(thread) + " at line " +
              std::to_string(fibers[thread].line) + " (0 is the kernel's end)";
  return fault.empty();
}

static bool run_warp(int first, Order order) {
  for (const std::vector<int> lanes = in_order(LANES, order);;) {
    for (int lane : lanes) resume(first + lane);
    if (!together(first, LANES)) return false;
    if (fibers[first].state != IN_WARP_CALL) return true;
    for (int lane = 0; lane < LANES; ++lane)
      fibers[first].of_lane[lane] = fibers[first + lane].offered;
  }
}

static bool run_block(Order order) {
  // A block finds rubbish in shared memory. These bits are NaN.
  std::fill(__start_shared_memory, __stop_shared_memory, char(0xff));
  do {
    for (int warp : in_order(blockDim.x / LANES, order))
      if (!run_warp(warp * LANES, order)) return false;
    if (!together(0, blockDim.x)) return false;
  } while (fibers[0].state == AT_BARRIER);
  return true;
}

// Returns what went wrong, or an empty string.
static const char* launch(void (*body)(void**), void** values, int blocks, int threads, int order) {
  static int created = 0;
  while (created < threads) create(created++);
  kernel = body, arguments = values, gridDim.x = blocks, blockDim.x = threads;
  fault.clear();
#ifdef __SSE__
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);  // CuPy compiles with -ftz=true.
#endif
  for (int block : in_order(blocks, Order(order))) {
    blockIdx.x = block;
    if (!run_block(Order(order))) {
      created = 0;  // The fibers are stuck in mid-kernel.
      break;
    }
  }
#ifdef __SSE__
  _mm_setcsr(mode);
#endif
  return fault.c_str();
}

// A parameter's type as the compiler sees it: NumPy's name, with a star for a pointer.
template <typename T> constexpr const char* type_name = "unknown";
template <> constexpr const char* type_name<int> = "int32";
template <> constexpr const char* type_name<float> = "float32";
template <> constexpr const char* type_name<const int*> = "int32*";
template <> constexpr const char* type_name<float*> = "float32*";
template <> constexpr const char* type_name<const float*> = "float32*";

template <typename... Types>
const char* signature(void (*)(Types...)) {
  static const std::string names = ((std::string(type_name<Types>) + " ") + ...);
  return names.c_str();
}

// As for cuLaunchKernel, `values` holds a pointer to each argument.
template <typename... Types>
void call(void (*function)(Types...), void** values) {
  std::apply(function, std::tuple<Types...>{*static_cast<Types*>(*values++)...});
}

}  // namespace host

#define EXPORT(name)                                                                     \
  extern "C" const char* signature_of_##name() { return host::signature(name); }         \
  extern "C" const char* launch_##name(void** values, int blocks, int threads, int order) { \
    return host::launch([](void** v) { host::call(name, v); }, values, blocks, threads, order); \
  }
