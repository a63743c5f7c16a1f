/* The limit for PSO on a CPU: each run stays in one core's cache, with sizes known to the compiler.
   It does the work of jaxswarm's PSO: a hashed random number for each coordinate, a speed limit and
   a bounce at the walls, on a shifted sphere. N, D and STEPS come from the command line. */
#include <stdint.h>

static inline uint32_t hash(uint32_t word, uint32_t salt) {
    word = (word ^ (word >> 16)) * 0x21F0AAADu + salt;
    word = (word ^ (word >> 15)) * 0x735A2D97u;
    return word ^ (word >> 15);
}

static inline float clamp(float x, float bound) {
    x = x > -bound ? x : -bound;
    return x < bound ? x : bound;
}

static float one_run(uint32_t seed, float bound, const float *restrict shift) {
    float x[N * D], v[N * D], p[N * D], g[N * D], p_value[N], best = 3e38f;
    for (int k = 0; k < N * D; k++) {
        x[k] = bound * ((hash(k * 0x9E3779B9u, hash(seed, 1)) >> 8) * 0x1p-23f - 1);
        v[k] = 0;
    }
    for (int i = 0; i < N; i++) p_value[i] = 3e38f;
    for (int t = 0;; t++) {
        int leader = -1;
        for (int i = 0; i < N; i++) {
            float value = 0;
            for (int d = 0; d < D; d++) value += (x[i * D + d] - shift[d]) * (x[i * D + d] - shift[d]);
            if (value < p_value[i]) {
                p_value[i] = value;
                for (int d = 0; d < D; d++) p[i * D + d] = x[i * D + d];
                if (value < best) best = value, leader = i;
            }
        }
        if (t == STEPS) return best;
        if (leader >= 0) /* one copy for each particle, so that the update is one flat loop */
            for (int i = 0; i < N; i++)
                for (int d = 0; d < D; d++) g[i * D + d] = p[leader * D + d];
        const float inertia = 0.8f - 0.4f * t / STEPS, pull = 1.7f * 0x1p-16f;
        const uint32_t start = hash(seed, t + 2), salt = hash(start, seed);
        for (int k = 0; k < N * D; k++) {
            const uint32_t bits = hash(k * 0x9E3779B9u + start, salt);
            const float own = (int)(bits >> 16) * (p[k] - x[k]);
            const float shared = (int)(bits & 0xFFFF) * (g[k] - x[k]);
            const float kept = x[k] == bound || x[k] == -bound ? -0.5f * inertia : inertia;
            v[k] = clamp(kept * v[k] + pull * (own + shared), 0.4f * bound);
            x[k] = clamp(x[k] + v[k], bound);
        }
    }
}

void pso(int seeds, float bound, const float *shift, float *best) {
#pragma omp parallel for schedule(dynamic)
    for (int seed = 0; seed < seeds; seed++) best[seed] = one_run(seed, bound, shift);
}
