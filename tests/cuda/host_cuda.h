// Lets g++ compile unmodified CUDA kernels, for host_cuda.cpp to run.
//
// Every source includes this, so it does without the C++ library, which is slow to compile.
#include <math.h>
#include <string.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads)
#define __shared__ static __attribute__((section("shared_memory")))
#define __syncthreads() host::wait(host::AT_BARRIER, __LINE__)
#define __shfl_xor_sync(mask, value, bits) host::shuffle_xor(mask, value, bits, __LINE__)
#define __ballot_sync(mask, predicate) host::ballot(mask, predicate, __LINE__)

struct Index { unsigned x; };
extern Index threadIdx, blockIdx, blockDim, gridDim;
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
struct Shared { char *start, *stop; };

// The running thread's, since it last waited. Only a source that counts.py has edited adds to them.
extern long operations, visits;

void wait(State state, int line);
float shuffle_xor(unsigned mask, float value, int bits, int line);
unsigned ballot(unsigned mask, bool predicate, int line);
// Returns what went wrong, or an empty string.
const char* launch(
    void (*body)(void**), void** values, int blocks, int threads, int order, Shared shared);

// A parameter's type as the compiler sees it: NumPy's name, with a star for a pointer.
template <typename T> constexpr const char* type_name = "unknown";
template <> constexpr const char* type_name<int> = "int32";
template <> constexpr const char* type_name<float> = "float32";
template <> constexpr const char* type_name<const int*> = "int32*";
template <> constexpr const char* type_name<float*> = "float32*";
template <> constexpr const char* type_name<const float*> = "float32*";

template <typename... Types>
const char* const* signature(void (*)(Types...)) {
  static const char* const names[] = {type_name<Types>..., nullptr};
  return names;
}

// As for cuLaunchKernel, `values` holds a pointer to each argument.
template <typename... Types>
void call(void (*function)(Types...), void** values) {
  struct InOrder {  // Only braces evaluate their arguments from left to right.
    InOrder(void (*function)(Types...), Types... arguments) { function(arguments...); }
  };
  InOrder{function, *static_cast<Types*>(*values++)...};
}

}  // namespace host

#define EXPORT(name)                                                                        \
  extern "C" const char* const* signature_of_##name() { return host::signature(name); }     \
  extern "C" const char* launch_##name(void** values, int blocks, int threads, int order) { \
    return host::launch([](void** v) { host::call(name, v); }, values, blocks, threads, order, \
                        {__start_shared_memory, __stop_shared_memory});                     \
  }
