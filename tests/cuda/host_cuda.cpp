// Runs a kernel's threads on the host. Each is a fiber that runs until it must wait.
//
// A warp runs as far as it can before the next one starts, and a lane as far as it can before its
// neighbour. So code that lacks a barrier gives different results in different orders.
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <string>
#include <vector>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "host_cuda.h"

Index threadIdx, blockIdx, blockDim, gridDim;

// The last launch's counts, as counts.py defines them.
struct Counts { long chain, issued, visits; } counts;

namespace host {

enum Order { FORWARD, BACKWARD, SHUFFLED };
constexpr int LANES = 32, MAX_THREADS = 1024, STACK_BYTES = 1 << 18;

struct Fiber {
  jmp_buf resume;
  State state;
  int line;  // where it waits
  float offered, of_lane[LANES];
};

long operations, visits;
static Fiber fibers[MAX_THREADS];
static jmp_buf scheduler;
static void (*kernel)(void**);
static void** arguments;
static std::string fault;
static std::minstd_rand generator;

// Unlike swapcontext, these jumps make no system call.
__attribute__((noinline)) void wait(State state, int line) {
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

float shuffle_xor(unsigned mask, float value, int bits, int line) {
  const float* of_lane = exchange(mask, value, line);
  return of_lane[(threadIdx.x ^ bits) % LANES];
}

unsigned ballot(unsigned mask, bool predicate, int line) {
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
    long most_operations = 0, most_visits = 0;  // A warp is as slow as its slowest lane.
    for (int lane : lanes) {
      operations = visits = 0;
      resume(first + lane);
      most_operations = std::max(most_operations, operations);
      most_visits = std::max(most_visits, visits);
    }
    counts.issued += most_operations, counts.visits += most_visits;
    if (!together(first, LANES)) return false;
    if (fibers[first].state != IN_WARP_CALL) return true;
    for (int lane = 0; lane < LANES; ++lane)
      fibers[first].of_lane[lane] = fibers[first + lane].offered;
  }
}

static bool run_block(Order order, Shared shared) {
  // A block finds rubbish in shared memory. These bits are NaN.
  std::fill(shared.start, shared.stop, char(0xff));
  long chain = 0;
  do {
    long slowest = 0;
    for (int warp : in_order(blockDim.x / LANES, order)) {
      const long before = counts.issued;
      if (!run_warp(warp * LANES, order)) return false;
      slowest = std::max(slowest, counts.issued - before);
    }
    if (!together(0, blockDim.x)) return false;
    chain += slowest;
  } while (fibers[0].state == AT_BARRIER);
  counts.chain = std::max(counts.chain, chain);
  return true;
}

const char* launch(
    void (*body)(void**), void** values, int blocks, int threads, int order, Shared shared) {
  static int created = 0;
  while (created < threads) create(created++);
  kernel = body, arguments = values, gridDim.x = blocks, blockDim.x = threads;
  fault.clear();
  counts = {};
#ifdef __SSE__
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);  // CuPy compiles with -ftz=true.
#endif
  for (int block : in_order(blocks, Order(order))) {
    blockIdx.x = block;
    if (!run_block(Order(order), shared)) {
      created = 0;  // The fibers are stuck in mid-kernel.
      break;
    }
  }
#ifdef __SSE__
  _mm_setcsr(mode);
#endif
  return fault.c_str();
}

}  // namespace host
