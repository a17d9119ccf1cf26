// Branch-free float64 log and exp, within 2 ulp. The C library's would not inline or vectorise.
#pragma once
#include "lanes.h"

// ln 2 in two parts; the first has 32 bits, so its product with an exponent is exact.
constexpr double LN2_HIGH = 0.6931471803691238;
constexpr double LN2_LOW = 1.9082149292705877e-10;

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
    return times_power_of_two(((odd * r + even) * r2 + r) + 1.0, k);
}

// ln(x * 2^shift) for a positive, finite x that is not subnormal.
INLINE Real log_of_normal(Real x, Real shift = Real{}) {
    // Split x into 2^k * m with m in [sqrt(1/2), sqrt(2)).
    const u64 root_half = 0x3FE6A09E667F3BCDull, one = 0x3FF0000000000000ull;
    const Bits moved = to_bits(x) + (one - root_half);
    const Real k = to_real((moved >> 52) | 0x4330000000000000ull) - ((0x1p52 + 1023) - shift);
    const Real f = to_real((moved & 0x000FFFFFFFFFFFFFull) + root_half) - 1.0;
    // ln(1 + f) = 2 atanh(s) = f - s * (f - z * p(z)); p is a Chebyshev fit.
    const Real s = f / (2.0 + f), z = s * s;
    Real p = z * 0.14616585424888623 + 0.15331710618210773;
    p = p * z + 0.18182889455674947;
    p = p * z + 0.22222211130259878;
    p = p * z + 0.2857142862600327;
    p = p * z + 0.39999999999899444;
    p = p * z + 0.666666666666667;
    return k * LN2_HIGH + (f - (s * (f - z * p) - k * LN2_LOW));
}

INLINE Real logarithm(Real x) {
    const auto tiny = x < 0x1p-1000;
    Real y = log_of_normal(tiny ? x * 0x1p100 : x, tiny ? splat(-100.0) : Real{});
    y = x < infinity() ? y : x;
    y = x == 0.0 ? -infinity() : y;
    return x < 0.0 ? to_real(Bits{} + 0x7FF8000000000000ull) : y;
}
