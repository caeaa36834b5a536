// What printed kernels call to work together. Nothing uses atomics, so the order of every sum is
// fixed, and a seed gives the same bits in every run.

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

struct Sum {
  __device__ float neutral() const { return 0.0f; }
  __device__ float operator()(float a, float b) const { return a + b; }
};

struct Least {
  __device__ float neutral() const { return __uint_as_float(0x7f800000u); }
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

// Combines values in memory. Every lane of the warp gets the same bits.
template <typename Operation>
__device__ __forceinline__ float over_array(const float* values, int count, Operation combine) {
  float value = combine.neutral();
  for (int i = threadIdx.x % WARP; i < count; i += WARP) value = combine(value, values[i]);
  return over_warp(value, combine);
}

// Combines the values of a whole block, through one shared float for each warp.
template <typename Operation>
__device__ __forceinline__ float over_block(float value, Operation combine, float* of_warp) {
  value = over_warp(value, combine);
  if (blockDim.x == WARP) return value;
  if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
  __syncthreads();  // All warps have written.
  value = over_array(of_warp, blockDim.x / WARP, combine);
  __syncthreads();  // All have read, so the next call may write.
  return value;
}

// Stores a value that several threads hold and may read. The whole block must call it.
__device__ __forceinline__ void store_for_all(float& place, float value, bool is_writer) {
  __syncthreads();  // All have read the old value.
  if (is_writer) place = value;
  __syncthreads();  // All see the new one.
}

// A thread's team: `size` adjacent threads from the thread `first`, the `index`-th of the block's
// `count` teams. Threads that are left over follow the last team, and take none of its work.
struct Team {
  int size, count, index, first;

  __device__ explicit Team(int threads) : size(threads), count(blockDim.x / threads) {
    index = int(threadIdx.x) / size < count ? threadIdx.x / size : count - 1;
    first = index * size;
  }

  // Returns the largest size, up to `limit`, at which the block has a team for each trip.
  __device__ static int fitting(int trips, int limit) {
    const int size = trips > 0 ? blockDim.x / trips : 1;
    return size < 1 ? 1 : size < limit ? size : limit;
  }

  // Returns the thread's place in the team, or a number past any loop's end if it is to stay idle.
  __device__ int rank(bool is_needed) const {
    const int place = threadIdx.x - first;
    return is_needed && place < size ? place : 0x7fffffff;
  }
};

// Combines a team's entries in each of the first `rows` rows, into the entry of its first thread.
// The members share out the rows. The whole block must call it.
template <int WIDTH, typename Operation>
__device__ __forceinline__ void over_team(
    float (*terms)[WIDTH], int rows, Operation combine, const Team& team, int rank) {
  __syncthreads();  // All members have written their terms.
#pragma unroll 1
  for (int row = rank; row < rows; row += team.size) {
    float* const ours = terms[row] + team.first;
    float value = ours[0];
#pragma unroll 4
    for (int member = 1; member < team.size; ++member) value = combine(value, ours[member]);
    ours[0] = value;
  }
  __syncthreads();  // All members see the results.
}

// How far a launch has come through the parallel loops of a program; see stages.py.
struct Stages {
  float* saved;  // `parts` floats for each fold so far
  int stage, parts, piece, pieces;
  int loops_passed = 0;

  // Tells whether an earlier launch has run the present loop.
  __device__ bool is_done() const { return loops_passed < stage; }

  // Returns one result of the present loop. If this launch ends with it, that is the block's part.
  template <typename Operation>
  __device__ __forceinline__ float fold(float value, Operation combine, float* of_warp) {
    if (is_done()) {
      saved += parts;
      return over_array(saved - parts, parts, combine);
    }
    value = over_block(value, combine, of_warp);
    if (pieces > 1) {
      if (threadIdx.x == 0) saved[piece] = value;
      saved += parts;
    }
    return value;
  }

  // Moves past the present loop, and tells whether it was this launch's to share.
  __device__ bool ends_launch() { return loops_passed++ == stage && pieces > 1; }
};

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
