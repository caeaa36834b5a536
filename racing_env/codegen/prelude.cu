// What printed kernels call to work together. Nothing uses atomics, so the order of every sum is
// fixed, and a seed gives the same bits in every run.

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

__device__ __forceinline__ int warp_in_grid() {
  return blockIdx.x * (blockDim.x / WARP) + threadIdx.x / WARP;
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
  if (blockDim.x == WARP) return value;
  if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
  __syncthreads();  // All warps have written.
  value = of_warp[0];
  for (int warp = 1; warp < blockDim.x / WARP; ++warp) value = combine(value, of_warp[warp]);
  __syncthreads();  // All have read, so the next call may write.
  return value;
}

// Stores a value that every thread of the block holds.
__device__ __forceinline__ void store_for_block(float& place, float value) {
  __syncthreads();  // All have read the old value.
  if (threadIdx.x == 0) place = value;
  __syncthreads();  // All see the new one.
}

// Adds the values of a block of one warp to `place`.
__device__ __forceinline__ void accumulate(float& place, float value) {
  value = over_warp(value, Sum());
  if (threadIdx.x == 0) place += value;
}

// Puts the values that a block of one warp keeps side by side, in the order of their lanes.
__device__ __forceinline__ void append(float* end, float value, bool keep) {
  const unsigned earlier = __ballot_sync(ALL_LANES, keep) & ((1u << threadIdx.x) - 1);
  if (keep) end[__popc(earlier)] = value;
}
