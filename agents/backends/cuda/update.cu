// The second half of a step: weights, the weighted mean, the repair and the shift.

enum { LOW, HIGH, IDLE, FALLBACK };  // the rows of `limits`

struct Totals {
  float weight, square;
};

// Writes a row's weights at one temperature, and gives each thread their sum and sum of squares.
__device__ __forceinline__ Totals weigh_at(
    const float* constants, const int* offsets, const float* costs, float* weights,
    int num_samples, float lowest, float temperature, float* of_warp) {
  struct {
    float level[stage::weigh::rows::level], totals[stage::weigh::rows::totals];
    const float* costs;
    float* weights;
  } own = {{lowest, temperature}};
  for (int sample = threadIdx.x; sample < num_samples; sample += WIDE_BLOCK) {
    own.costs = costs + sample;
    own.weights = weights + sample;
    RUN(weigh, own);
  }
  const float weight = over_block(own.totals[0], Sum(), of_warp);
  return {weight, over_block(own.totals[1], Sum(), of_warp)};
}

// A block for each row. The temperature is raised until `wanted_samples` are effective.
extern "C" __global__ void __launch_bounds__(WIDE_BLOCK) weigh(
    const float* __restrict__ constants, const int* __restrict__ offsets,
    const float* __restrict__ costs, float* __restrict__ weights, float* total_weights,
    int num_samples, float temperature, float wanted_samples) {
  __shared__ float of_warp[WIDE_BLOCK / WARP];
  costs = item(costs, blockIdx.x, num_samples);
  weights = item(weights, blockIdx.x, num_samples);
  float lowest = infinity();
  for (int sample = threadIdx.x; sample < num_samples; sample += WIDE_BLOCK)
    if (fabsf(costs[sample]) < infinity()) lowest = fminf(lowest, costs[sample]);
  lowest = over_block(lowest, Least(), of_warp);

  const auto at = [&](float level) {
    return weigh_at(constants, offsets, costs, weights, num_samples, lowest, level, of_warp);
  };
  float cold = temperature, hot = temperature;
  if (wanted_samples > 0) {
    hot *= TEMPERATURE_RANGE;
    for (int i = 0; i < BISECTIONS; ++i) {
      const float middle = sqrtf(cold) * sqrtf(hot);  // Their product can overflow.
      const Totals totals = at(middle);
      if (totals.weight * totals.weight < wanted_samples * totals.square) cold = middle;
      else hot = middle;
    }
  }
  const float total = at(hot).weight;
  if (threadIdx.x == 0) total_weights[blockIdx.x] = total;
}

// A warp for each part of each row's weighted sum of controls, which it draws again.
extern "C" __global__ void __launch_bounds__(BLOCK) blend(
    const float* __restrict__ constants, const int* __restrict__ offsets,
    const float* __restrict__ starts, const float* __restrict__ nominal,
    const float* __restrict__ weights, float* __restrict__ partial,
    int batch, int num_samples, int num_parts, int length) {
  const int warp = thread_index() / WARP, row = warp / num_parts, size = length * CONTROLS;
  if (row >= batch) return;
  const bool leads = threadIdx.x % WARP == 0;
  float* sum = item(partial, warp, size);
  if (leads)
    for (int i = 0; i < size; ++i) sum[i] = 0;
  for (int first = warp % num_parts * WARP; first < num_samples; first += num_parts * WARP) {
    const int sample = first + threadIdx.x % WARP;
    const float weight = sample < num_samples ? item(weights, row, num_samples)[sample] : 0.0f;
    if (!__any_sync(ALL_LANES, weight > 0)) continue;
    struct {
      const float *start, *plan;
      float lane[LANE_ROWS], totals[CONTROLS];
    } own = {item(starts, row, START_ROWS), item(nominal, row, size)};
    own.lane[SAMPLE] = float(sample);
    own.lane[COST] = weight;
    for (int k = 0; k < length; ++k, own.plan += CONTROLS) {
      RUN(blend, own);
#pragma unroll
      for (int j = 0; j < CONTROLS; ++j) {
        const float total = over_warp(own.totals[j], Sum());
        if (leads) sum[k * CONTROLS + j] += total;
        own.totals[j] = 0;
      }
    }
  }
}

// A block for each row: forms the new plan, or the fallback if no sample has any weight.
extern "C" __global__ void __launch_bounds__(BLOCK) conclude(
    const float* partial, const float* total_weights, const float* nominal, const float* limits,
    float* controls, float* warm, int num_parts, int length, int delay) {
  const int row = blockIdx.x, size = length * CONTROLS;
  const float total_weight = total_weights[row];
  warm = item(warm, row, CONTROLS + size);
  for (int i = threadIdx.x; i < size; i += BLOCK) {
    const int k = i / CONTROLS;
    const float* limit = limits + i % CONTROLS;
    float value = k < delay ? item(nominal, row, size)[i] : limit[IDLE * CONTROLS];
    if (k >= delay && total_weight > 0) {
      float sum = 0;
      for (int part = 0; part < num_parts; ++part)
        sum += item(partial, row * num_parts + part, size)[i];
      value = clip(sum / total_weight, limit[LOW * CONTROLS], limit[HIGH * CONTROLS]);
    }
    // `warm` opens with the last action, so this shifts the plan by a step.
    warm[i] = value;
    if (k == length - 1) warm[i + CONTROLS] = value;
    const bool falls_back = k == delay && !(total_weight > 0);
    item(controls, row, size)[i] = falls_back ? limit[FALLBACK * CONTROLS] : value;
  }
}

#ifdef STAGE_probe

// A block for each row, as `ArrayBackend._repair`. Its threads share out the probes: probe 0 is
// the trial, and then come one up and one down for each entry.
extern "C" __global__ void __launch_bounds__(BLOCK) repair(
    const float* __restrict__ constants, const int* __restrict__ offsets,
    const float* __restrict__ starts, const float* __restrict__ limits,
    const float* __restrict__ total_weights, float* controls, float* trials, float* violations,
    int length, int delay, int repaired, int iterations, float max_step) {
  const int row = blockIdx.x, fixed = delay * CONTROLS, count = repaired * CONTROLS;
  if (!(total_weights[row] > 0)) return;
  const float *low = limits + LOW * CONTROLS, *high = limits + HIGH * CONTROLS;
  float* plan = item(controls, row, length * CONTROLS);
  float* trial = item(trials, row, length * CONTROLS);
  violations = item(violations, row, 1 + 2 * count);
  for (int i = threadIdx.x; i < fixed + count; i += BLOCK) trial[i] = plan[i];

  float least = infinity();
  for (int iteration = 0; iteration <= iterations; ++iteration) {
    __syncthreads();  // The trial is complete.
    for (int probe = threadIdx.x; probe < 1 + 2 * count; probe += BLOCK) {
      const int nudged = probe ? fixed + (probe - 1) / 2 : -1;
      const float nudge = probe % 2 ? PROBE_STEP : -PROBE_STEP;
      struct {
        const float* start;
        float lane[LANE_ROWS], controls[CONTROLS];
      } own = {item(starts, row, START_ROWS)};
      RUN(begin, own);
#pragma unroll 1
      for (int i = 0; i < fixed + count; i += CONTROLS) {
#pragma unroll
        for (int j = 0; j < CONTROLS; ++j)
          own.controls[j] = trial[i + j] + (i + j == nudged ? nudge * (high[j] - low[j]) : 0.0f);
        RUN(probe, own);
      }
      violations[probe] = own.lane[COST];
    }
    __syncthreads();  // The violations are complete, and all threads decide alike from them.
    const auto rise = [&](int i) { return violations[2 * i + 1] - violations[2 * i + 2]; };
    const float violation = violations[0];
    if (violation < least) {
      least = violation;
      for (int i = threadIdx.x; i < count; i += BLOCK) plan[fixed + i] = trial[fixed + i];
    }
    float square = 0;
    for (int i = 0; i < count; ++i) square += rise(i) * rise(i);
    const float norm = sqrtf(square);
    if (!(violation > 0 && norm > 0 && norm < infinity())) return;
    const float step = fminf(violation * 2 * PROBE_STEP / norm, max_step);
    for (int i = threadIdx.x; i < count; i += BLOCK) {
      const int j = i % CONTROLS;
      const float change = rise(i) / norm * step * (high[j] - low[j]);
      trial[fixed + i] = clip(trial[fixed + i] - change, low[j], high[j]);
    }
  }
}

#endif

// A thread for each row: makes the action history, and reports it and whether it is the fallback.
extern "C" __global__ void __launch_bounds__(BLOCK) send(
    const float* controls, const float* total_weights, float* warm, float* results,
    int batch, int length, int delay) {
  const int row = thread_index();
  if (row >= batch) return;
  const float* action = item(controls, row * length + delay, CONTROLS);
  float* result = item(results, row, CONTROLS + 1);
  for (int j = 0; j < CONTROLS; ++j)
    result[j] = item(warm, row * (length + 1) + delay, CONTROLS)[j] = action[j];
  result[CONTROLS] = total_weights[row] > 0 ? 0.0f : 1.0f;
}
