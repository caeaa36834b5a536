// A whole planning step for the car, vectorised by hand: arrays of components, `omp simd` loops
// across samples, and OpenMP threads across blocks of them. The equations have the form of
// racing_env/vehicle/dynamics.py, with glibc's vector sine and logarithm.
//
// `with_cpp.py` writes the figures into figures.h. So the compiler knows all of them, sizes
// included, and drops whatever a zero spares.

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "figures.h"

#define INLINE inline __attribute__((always_inline))

namespace {

constexpr int BLOCK = 64;  // samples
constexpr int BLOCKS = (M + BLOCK - 1) / BLOCK;
constexpr float PI = 3.14159265f, H = dt / 2, GRAVITY = 9.81f;

alignas(64) float controls[BLOCKS][K][2][BLOCK];
alignas(64) float costs[BLOCKS * BLOCK];

struct State { float v_x, v_y, yaw_rate, front, rear, e_psi, e_y, s; };
struct Action { float cos_steer, sin_steer, throttle; };

// g++ joins sinf and cosf of one angle into a call that it cannot vectorise.
INLINE float cosine(float x) { return sinf(x + PI / 2); }

INLINE uint32_t mix(uint32_t x) {
  x = (x ^ (x >> 16)) * 0x7FEB352Du;
  x = (x ^ (x >> 15)) * 0x846CA68Bu;
  return x ^ (x >> 16);
}

INLINE float spin(float rim, float ground, float grip, float throttle, float radius, float inertia,
                  float drive_share, float brake_share) {
  float pull = grip * (radius * radius * mass / inertia), per_torque = H * radius / inertia;
  float momentum = rim + pull * ground;
  momentum += fmaxf(throttle, 0) * (per_torque * drive_torque * drive_share);
  if (brake_share) {
    float brake = fminf(throttle, 0) * (-per_torque * brake_torque * brake_share);
    momentum -= fminf(fmaxf(momentum, -brake), brake);
  }
  return momentum / (pull + (1 + H * drive_damping * drive_share / inertia));
}

INLINE float tyre_gain(float rim, float slip_x, float slip_y, float stiffness) {
  float knee = fmaxf(fabsf(rim), slip_speed_floor) * (1 / stiffness);
  return 1 / sqrtf(knee * knee + slip_x * slip_x + slip_y * slip_y);
}

INLINE void substep(State& x, const Action& u) {
  static_assert(tyre_shape == 1 && lateral_grip == longitudinal_grip && pairs == 1);
  static_assert(drag == 0 && aerodynamic_drag == 0 && steering_lag == 0 && steering_time == 0);
  constexpr float weight = H * GRAVITY * longitudinal_grip, lever = height * longitudinal_grip;
  float front_v_y = x.v_y + x.yaw_rate * front_distance;
  float front_x = x.front * u.cos_steer - x.v_x, front_y = x.front * u.sin_steer - front_v_y;
  float rear_x = x.rear - x.v_x, rear_y = x.yaw_rate * rear_distance - x.v_y;
  float front_gain = tyre_gain(x.front, front_x, front_y, front_tyre_stiffness);
  float rear_gain = tyre_gain(x.rear, rear_x, rear_y, rear_tyre_stiffness);
  float ground = x.v_x * u.cos_steer + front_v_y * u.sin_steer;
  float to_front = rear_distance / lever - rear_gain * rear_x;
  float to_rear = front_distance / lever + front_gain * front_x;
  float load = to_front * weight / (to_front + to_rear);
  float front_grip = front_gain * load, rear_grip = rear_gain * (weight - load);
  float front_lateral = front_grip * front_y, rear_lateral = rear_grip * rear_y;
  float turn = x.yaw_rate * H, gained = turn * x.v_y + front_grip * front_x + rear_grip * rear_x;
  x.v_x += gained;
  x.v_y += front_lateral + rear_lateral - turn * x.v_x;
  x.yaw_rate += front_lateral * (front_distance * mass / yaw_inertia) -
                rear_lateral * (rear_distance * mass / yaw_inertia);
  x.front = spin(x.front, ground + gained, front_grip, u.throttle, front_wheel_radius,
                 front_wheel_inertia, front_drive_share, front_brake_share);
  x.rear = spin(x.rear, x.v_x, rear_grip, u.throttle, rear_wheel_radius, rear_wheel_inertia,
                1 - front_drive_share, 1 - front_brake_share);
}

INLINE void travel(State& x, const float* curvature) {
  float turns = (x.s + x.v_x * H) * (1 / length);
  float kappa = curvature[std::min(int((turns - floorf(turns)) * CELLS), CELLS - 1)];
  float heading = x.e_psi + (x.yaw_rate - kappa * x.v_x) * H;
  float cos = cosine(heading), sin = sinf(heading);
  float along = (x.v_x * cos - x.v_y * sin) / fmaxf(1 - kappa * x.e_y, 0.1f);
  x.e_psi += (x.yaw_rate - kappa * along) * dt;
  x.e_y += (x.v_x * sin + x.v_y * cos) * dt;
  x.s += along * dt;
}

INLINE void move(float (&p)[8][BLOCK], int m, float cos_steer, float sin_steer, float throttle,
                 const float* w, const float* curvature) {
  State x{p[0][m], p[1][m], p[2][m], p[3][m], p[4][m], p[5][m], p[6][m], p[7][m]};
  Action u{cos_steer, sin_steer, throttle};
  substep(x, u);
  travel(x, curvature);
  substep(x, u);
  p[0][m] = x.v_x + w[0], p[1][m] = x.v_y + w[1], p[2][m] = x.yaw_rate + w[2];
  p[3][m] = x.front + w[3], p[4][m] = x.rear + w[4];
  p[5][m] = x.e_psi + w[5], p[6][m] = x.e_y + w[6], p[7][m] = x.s + w[7];
}

// `start` is (8, N) and `noise` (K, N, 8), with the wheels' speeds at their rims.
void roll_out(int block, const float* start, float barrier, const float* noise,
              const float* curvature, const float* plan) {
  alignas(64) float points[N][8][BLOCK], cos_steer[BLOCK], sin_steer[BLOCK], before[BLOCK];
  alignas(64) float speeds[BLOCK], offsets[BLOCK], squares[BLOCK], near[BLOCK];
  float* cost = costs + block * BLOCK;
  for (int n = 0; n < N; n++)
    for (int i = 0; i < 8; i++) std::fill_n(points[n][i], BLOCK, start[i * N + n]);
  std::fill_n(before, BLOCK, barrier);
  std::fill_n(near, BLOCK, start[6 * N]);
  std::fill_n(cost, BLOCK, 0.f);
  for (int k = 0; k < K; k++) {
    auto& u = controls[block][k];
#pragma omp simd
    for (int m = 0; m < BLOCK; m++) {
      float angle = steering_lock * u[0][m] + steering_offset;
      cos_steer[m] = cosine(angle), sin_steer[m] = sinf(angle);
      speeds[m] = offsets[m] = squares[m] = 0;
    }
    for (int n = 0; n < N; n++) {
      auto& p = points[n];
      float w[8] = {};
      if (N > 1) std::copy_n(noise + (k * N + n) * 8, 8, w);
#pragma omp simd
      for (int m = 0; m < BLOCK; m++) {
        move(p, m, cos_steer[m], sin_steer[m], u[1][m], w, curvature);
        float offset = p[6][m] - near[m];
        speeds[m] += p[0][m], offsets[m] += offset, squares[m] += offset * offset;
      }
    }
#pragma omp simd
    for (int m = 0; m < BLOCK; m++) {
      float shift = offsets[m] * (1.f / N), e_y = near[m] += shift;
      float error = speeds[m] * (1.f / N) - target_speed;
      cost[m] += speed_weight * error * error + lateral_weight * e_y * e_y +
                 (fabsf(e_y) < room ? 0 : collision_cost) +
                 control_weight / (steering_std * steering_std) * plan[2 * k] * u[0][m] +
                 control_weight / (throttle_std * throttle_std) * plan[2 * k + 1] * u[1][m];
      if (barrier_weight) {
        float variance = N > 1 ? fmaxf(squares[m] * (1.f / N) - shift * shift, 0) : 0;
        float left = room - back_off * sqrtf(variance), after = left * fabsf(left) - e_y * e_y;
        cost[m] += barrier_weight * fmaxf((1 - decay) * before[m] - after, 0);
        before[m] = after;
      }
    }
  }
}

void sample(int block, const float* plan, uint32_t key) {
  for (int k = 0; k < K; k++) {
    auto& u = controls[block][k];
#pragma omp simd
    for (int m = 0; m < BLOCK; m++) {  // Box and Muller's transform
      uint32_t bits = mix(key + (block * K + k) * BLOCK + m);
      float radius = sqrtf(-2 * logf(int(bits >> 9) * 0x1p-23f + 0x1p-24f));
      float angle = int(bits * 0x915F77F5u >> 9) * (0x1p-22f * PI) - PI;
      u[0][m] = fminf(fmaxf(plan[2 * k] + steering_std * radius * cosine(angle), -1), 1);
      u[1][m] = fminf(fmaxf(plan[2 * k + 1] + throttle_std * radius * sinf(angle), -1), 1);
    }
  }
}

}  // namespace

// Replaces `plan`, (K, 2), by the weighted mean of samples around it.
extern "C" void improve(const float* start, float barrier, const float* noise,
                        const float* curvature, float* plan, uint32_t step, int threads) {
  float lowest = 3e38f, total = 0, sums[2 * K] = {};
#pragma omp parallel num_threads(threads)
  {
#pragma omp for reduction(min : lowest)
    for (int block = 0; block < BLOCKS; block++) {
      sample(block, plan, mix(step));
      roll_out(block, start, barrier, noise, curvature, plan);
#pragma omp simd reduction(min : lowest)
      for (int m = block * BLOCK; m < (block + 1) * BLOCK; m++) {
        costs[m] = m < M ? costs[m] : 3e38f;
        lowest = fminf(lowest, costs[m]);
      }
    }
    alignas(64) float weights[BLOCK], own[2 * K + 1][BLOCK] = {};
#pragma omp for nowait
    for (int block = 0; block < BLOCKS; block++) {
#pragma omp simd
      for (int m = 0; m < BLOCK; m++) {
        weights[m] = expf(fmaxf(lowest - costs[block * BLOCK + m], -40 * temperature) / temperature);
        own[2 * K][m] += weights[m];
      }
      for (int j = 0; j < 2 * K; j++)
#pragma omp simd
        for (int m = 0; m < BLOCK; m++) own[j][m] += weights[m] * controls[block][j / 2][j % 2][m];
    }
#pragma omp critical
    for (int j = 0; j <= 2 * K; j++)
      for (int m = 0; m < BLOCK; m++) (j < 2 * K ? sums[j] : total) += own[j][m];
  }
  for (int j = 0; j < 2 * K; j++) plan[j] = sums[j] / total;
}

// Writes the costs of the controls `given`, (K, 2, M), to `found`.
extern "C" void price(const float* start, float barrier, const float* noise,
                      const float* curvature, const float* given, float* found) {
  float plan[2 * K] = {};
  for (int j = 0; j < 2 * K; j++)
    for (int m = 0; m < M; m++) controls[m / BLOCK][j / 2][j % 2][m % BLOCK] = given[j * M + m];
  for (int block = 0; block < BLOCKS; block++)
    roll_out(block, start, barrier, noise, curvature, plan);
  std::copy_n(costs, M, found);
}
