// Branch-free float64 log and exp, within 3 ulp. The C library's would not inline or vectorise.
#pragma once
#include "lanes.h"

// Adding this rounds a small value to an integer and leaves that integer in the low bits.
constexpr double ROUNDER = 0x1.8p52;

// ln 2 in two parts; the first has 32 bits, so its product with an exponent is exact.
constexpr double LN2_HIGH = 0.6931471803691238;
constexpr double LN2_LOW = 1.9082149292705877e-10;

#ifdef GPUSTAT_AVX512
// One instruction looks up 2^(j/16), which halves the polynomial.
INLINE Real exponential(Real x) {
    const Real low = {1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
                      1.189207115002721, 1.241857812073484, 1.2968395546510096, 1.3542555469368927};
    const Real top = {1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
                      1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474};
    x = lesser(splat(710.0), greater(splat(-746.0), x));
    const Real sixteenths = x * 1.4426950408889634 + ROUNDER / 16, k = sixteenths - ROUNDER / 16;
    const Real r = (x - k * LN2_HIGH) - k * LN2_LOW;
    const Real base = _mm512_permutex2var_pd(low, (__m512i)sixteenths, top);
    // Chebyshev fit of (e^r - 1) / r on |r| <= ln(2)/32.
    Real p = r * 0.001388906347556763 + 0.008333473002881155;
    p = p * r + 0.04166666666359425;
    p = p * r + 0.16666666664208724;
    p = p * r + 0.5000000000000001;
    p = p * r + 1.0000000000000007;
    return _mm512_scalef_pd(base * r * p + base, k);
}
#else
INLINE Real exponential(Real x) {
    x = lesser(splat(710.0), greater(splat(-746.0), x));
    const Real k = (x * 1.4426950408889634 + ROUNDER) - ROUNDER;
    const Real r = (x - k * LN2_HIGH) - k * LN2_LOW;
    // Chebyshev fit of (e^r - 1 - r) / r^2 on |r| <= ln(2)/2, in two chains to halve the latency.
    const Real r2 = r * r;
    Real odd = r2 * 2.510038549551032e-08 + 2.7557268459997064e-06;
    Real even = r2 * 2.7620088445409746e-07 + 2.4801521295954376e-05;
    odd = odd * r2 + 0.00019841269863053618;
    even = even * r2 + 0.0013888888917213717;
    odd = odd * r2 + 0.008333333333330062;
    even = even * r2 + 0.04166666666662413;
    odd = odd * r2 + 0.16666666666666669;
    even = even * r2 + 0.5000000000000001;
    // Multiply by 2^k in two halves, so that the result can underflow gradually.
    const Bits biased = to_bits(k + (ROUNDER + 2046)), half = biased >> 1;
    return (((odd * r + even) * r2 + r) + 1.0) * to_real(half << 52) * to_real((biased - half) << 52);
}
#endif

// ln(x * 2^shift) for x between 2^-1000 and 2^1000.
INLINE Real log_of_normal(Real x, Real shift = Real{}) {
    // Split x into 2^k * (1 + f), with 1 + f in [sqrt(1/2), sqrt(2)).
#ifdef GPUSTAT_AVX512
    const Real exponent = _mm512_getexp_pd(x * 1.4142135623730951), k = exponent - (0.0 - shift);
    const Real f = x * _mm512_scalef_pd(splat(1.0), -exponent) - 1.0;
#else
    const u64 root_half = 0x3FE6A09E667F3BCDull, one = 0x3FF0000000000000ull;
    const Bits moved = to_bits(x) + (one - root_half);
    const Real k = to_real((moved >> 52) | 0x4330000000000000ull) - ((0x1p52 + 1023) - shift);
    const Real f = to_real((moved & 0x000FFFFFFFFFFFFFull) + root_half) - 1.0;
#endif
    // ln(1 + f) = 2 atanh(s) = f - s * (f - z * p(z)); p is a Chebyshev fit.
    const Real s = f / (2.0 + f), z = s * s;
    Real p = z * 0.14616585424888623 + 0.15331710618210773;
    p = p * z + 0.18182889455674947;
    p = p * z + 0.22222211130259878;
    p = p * z + 0.2857142862600327;
    p = p * z + 0.39999999999899444;
    p = p * z + 0.666666666666667;
    return k * (LN2_HIGH + LN2_LOW) + (f - s * (f - z * p));
}

INLINE Real logarithm(Real x) {
    const auto tiny = x < 0x1p-1000, huge = x > 0x1p1000;
    const Real shift = tiny ? splat(-100.0) : huge ? splat(100.0) : Real{};
    Real y = log_of_normal(tiny ? x * 0x1p100 : huge ? x * 0x1p-100 : x, shift);
    y = x < infinity() ? y : x;
    y = x == 0.0 ? -infinity() : y;
    return x < 0.0 ? not_a_number() : y;
}
