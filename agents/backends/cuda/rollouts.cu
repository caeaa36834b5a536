// The first half of a step: the shared draws, and each sample's cost.

// A block for each row: counts the step, and fills `start` and the nominal plan.
extern "C" __global__ void __launch_bounds__(BLOCK) prepare(
    float* keys, const float* warm, const float* beliefs, float* starts, float* nominal,
    int length) {
  const int row = blockIdx.x, size = length * CONTROLS;
  float* start = item(starts, row, START_ROWS);
  warm = item(warm, row, CONTROLS + size);
  if (threadIdx.x == 0) {
    float* key = item(keys, row, 2);
    start[0] = key[0];
    start[1] = key[1] = float((int(key[1]) + 1) % KEY_RANGE);
  }
  for (int i = threadIdx.x; i < CONTROLS + BELIEF_SIZE; i += BLOCK)
    start[2 + i] = i < CONTROLS ? warm[i] : item(beliefs, row, BELIEF_SIZE)[i - CONTROLS];
  for (int i = threadIdx.x; i < size; i += BLOCK) item(nominal, row, size)[i] = warm[CONTROLS + i];
}

#ifdef STAGE_step

// A thread for each sample of each row.
extern "C" __global__ void __launch_bounds__(BLOCK) roll_out_states(
    const float* __restrict__ constants, const int* __restrict__ offsets,
    const float* __restrict__ starts, const float* __restrict__ nominal,
    float* __restrict__ costs, int batch, int num_samples, int length) {
  const int job = thread_index(), row = job / num_samples;
  if (row >= batch) return;
  struct {
    const float *start, *plan;
    float lane[LANE_ROWS];
  } own = {item(starts, row, START_ROWS), item(nominal, row, length * CONTROLS)};
  own.lane[SAMPLE] = float(job % num_samples);
  RUN(begin, own);
#pragma unroll 1
  for (int k = 0; k < length; ++k, own.plan += CONTROLS) RUN(step, own);
  RUN(finish, own);
  costs[job] = own.lane[COST];
}

#else

constexpr int DRAW_ROWS = stage::move::rows::draws, SUM_ROWS = stage::move::rows::sums;
// Zero if the points are placed afresh at each step, so that none is kept.
constexpr int POINT_ROWS = stage::move::rows::points;

// A thread for each point, at each position of each row.
extern "C" __global__ void __launch_bounds__(BLOCK) draw(
    const float* __restrict__ constants, const int* __restrict__ offsets,
    const float* __restrict__ starts, float* __restrict__ draws,
    int batch, int num_points, int length) {
  const int job = thread_index(), row = job / num_points / (length + 1);
  if (row >= batch) return;
  struct {
    const float* start;
    float* draws;
    float which[stage::draw::rows::which];
  } own = {item(starts, row, START_ROWS), item(draws, job, DRAW_ROWS),
           {float(job % num_points), float(job / num_points % (length + 1))}};
  RUN(draw, own);
}

// A warp takes one sample after another, and its lanes share out the sample's points.
// All lanes hold the same belief, which costs nothing as they run in step.
// A warp keeps its points as (POINT_ROWS, num_points), so that its lanes touch adjacent floats.
extern "C" __global__ void __launch_bounds__(BLOCK) roll_out_beliefs(
    const float* __restrict__ constants, const int* __restrict__ offsets,
    const float* __restrict__ starts, const float* __restrict__ nominal,
    const float* __restrict__ draws, float* __restrict__ points, float* __restrict__ costs,
    int batch, int num_samples, int num_points, int length) {
  const int warp = thread_index() / WARP, first = threadIdx.x % WARP;
  float* kept = item(points, warp, POINT_ROWS * num_points);
  for (int job = warp; job < batch * num_samples; job += gridDim.x * (BLOCK / WARP)) {
    const int row = job / num_samples;
    const float* drawn = item(draws, row, (length + 1) * num_points * DRAW_ROWS);
    struct {
      const float *start, *plan, *draws;
      float lane[LANE_ROWS], sums[SUM_ROWS], points[POINT_ROWS ? POINT_ROWS : 1];
    } own = {item(starts, row, START_ROWS), item(nominal, row, length * CONTROLS)};
    own.lane[SAMPLE] = float(job % num_samples);
    RUN(begin, own);
#ifdef STAGE_scatter
    for (int point = first; point < num_points; point += WARP) {
      own.draws = drawn + point * DRAW_ROWS;
      RUN(scatter, own);
#pragma unroll
      for (int i = 0; i < POINT_ROWS; ++i) kept[i * num_points + point] = own.points[i];
    }
#endif
#pragma unroll 1
    for (int k = 0; k < length; ++k, own.plan += CONTROLS) {
      RUN(choose, own);
      drawn += num_points * DRAW_ROWS;
#pragma unroll 1
      for (int point = first; point < num_points; point += WARP) {
        own.draws = drawn + point * DRAW_ROWS;
#pragma unroll
        for (int i = 0; i < POINT_ROWS; ++i) own.points[i] = kept[i * num_points + point];
        RUN(move, own);
#pragma unroll
        for (int i = 0; i < POINT_ROWS; ++i) kept[i * num_points + point] = own.points[i];
      }
#pragma unroll
      for (int i = 0; i < SUM_ROWS; ++i) own.sums[i] = over_warp(own.sums[i], Sum());
      RUN(gather, own);
    }
    RUN(finish, own);
    if (first == 0) costs[job] = own.lane[COST];
  }
}

#endif
