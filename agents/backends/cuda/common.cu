// What the kernels share. Before this file come the constants and the stages, from source.py.
//
// Arrays are those of `CudaBackend`, which passes each to the parameter of the same name.
// No kernel uses atomics, so a seed gives the same bits in every run.

constexpr int LANE_ROWS = stage::begin::rows::lane;
constexpr int START_ROWS = stage::begin::rows::start;
constexpr unsigned ALL_LANES = 0xffffffffu;

// Runs a stage on the members of `buffers` that bear the names of its arguments.
#define RUN(name, buffers) stage::name::run(constants + offsets[stage::name::index], buffers)

__device__ __forceinline__ int thread_index() { return blockIdx.x * blockDim.x + threadIdx.x; }

__device__ __forceinline__ float infinity() { return __uint_as_float(0x7f800000u); }

__device__ __forceinline__ float clip(float x, float low, float high) {
  return fminf(fmaxf(x, low), high);
}

// Returns where item `index` begins, when each holds `size` numbers.
template <typename Number>
__device__ __forceinline__ Number* item(Number* array, int index, int size) {
  return array + (long long)index * size;
}

struct Sum {
  __device__ float operator()(float a, float b) const { return a + b; }
};

struct Least {
  __device__ float operator()(float a, float b) const { return fminf(a, b); }
};

// Combines the values of a whole warp. Every lane gets the same bits.
template <typename Operation>
__device__ __forceinline__ float over_warp(float value, Operation combine) {
#pragma unroll
  for (int distance = WARP / 2; distance > 0; distance /= 2)
    value = combine(value, __shfl_xor_sync(ALL_LANES, value, distance));
  return value;
}

// Combines the values of a whole block, through one shared float for each warp.
template <typename Operation>
__device__ __forceinline__ float over_block(float value, Operation combine, float* of_warp) {
  value = over_warp(value, combine);
  if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
  __syncthreads();  // All warps have written.
  value = of_warp[0];
  for (int warp = 1; warp < blockDim.x / WARP; ++warp) value = combine(value, of_warp[warp]);
  __syncthreads();  // All have read, so the next call may write.
  return value;
}
