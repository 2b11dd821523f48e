/* LANES independent xoshiro256++ streams (Blackman and Vigna, "Scrambled Linear Pseudorandom
 * Number Generators"). The state is 4 x LANES words; index j of a row draws from lane j % LANES.
 */
#ifndef PSO_GENERATOR_H
#define PSO_GENERATOR_H

#include "simd.h"

/* PSO_WIDTH neighbouring lanes of the state, held in registers. */
typedef struct { word a, b, c, d; } Stream;

static inline Stream open_stream(const uint64_t *state, ptrdiff_t lane) {
    Stream s;
    memcpy(&s.a, state + lane, sizeof(word));
    memcpy(&s.b, state + lane + LANES, sizeof(word));
    memcpy(&s.c, state + lane + 2 * LANES, sizeof(word));
    memcpy(&s.d, state + lane + 3 * LANES, sizeof(word));
    return s;
}

static inline void close_stream(Stream s, uint64_t *state, ptrdiff_t lane) {
    memcpy(state + lane, &s.a, sizeof(word));
    memcpy(state + lane + LANES, &s.b, sizeof(word));
    memcpy(state + lane + 2 * LANES, &s.c, sizeof(word));
    memcpy(state + lane + 3 * LANES, &s.d, sizeof(word));
}

static inline word draw(Stream *s) {
    word sum = s->a + s->d, result = (sum << 23 | sum >> 41) + s->a, shifted = s->b << 17;
    s->c ^= s->a;
    s->d ^= s->b;
    s->b ^= s->c;
    s->a ^= s->d;
    s->c ^= shifted;
    s->d = s->d << 45 | s->d >> 19;
    return result;
}

/* U[0, 1) from the top 52 bits, or from either 32-bit half where one draw must serve twice. */
static inline vec unit(word w) { return from_bits(w >> 12 | 0x3ff0000000000000ULL) - 1.0; }
static inline vec high_unit(word w) { return from_bits(w >> 32 | 0x4130000000000000ULL) - 0x1p20; }
static inline vec low_unit(word w) {
    return from_bits((w & 0xffffffffULL) | 0x4130000000000000ULL) - 0x1p20;
}

/* The SplitMix64 finaliser: spreads a seed, or hashes one word into another. */
static inline uint64_t scramble(uint64_t z) {
    z += 0x9e3779b97f4a7c15ULL;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ z >> 27) * 0x94d049bb133111ebULL;
    return z ^ z >> 31;
}

#endif
