// What a Windows DLL needs when it is linked with no C library but the system's own ucrtbase.dll.
#pragma once

extern "C" {
int _fltused = 1;  // the linker looks for this in any code with floating point

double _hypot(double, double);
double hypot(double x, double y) { return _hypot(x, y); }

// The compiler turns a sine and a cosine of one angle into this. Without `volatile` it would do so here too.
void sincos(double angle, double* sine, double* cosine) {
    const volatile double again = angle;
    *sine = __builtin_sin(angle);
    *cosine = __builtin_cos(again);
}
}

// Windows grows a stack one page at a time, so a function with a larger frame first calls this to touch
// each page in turn. The frame's size is in rax, and every register must be left as it was.
asm(R"(
    .text
    .globl ___chkstk_ms
___chkstk_ms:
    push %rcx
    push %rdx
    lea 24(%rsp), %rcx
    mov %rcx, %rdx
    sub %rax, %rdx
1:  sub $4096, %rcx
    cmp %rdx, %rcx
    cmovb %rdx, %rcx
    testb $0, (%rcx)
    cmp %rdx, %rcx
    ja 1b
    pop %rdx
    pop %rcx
    ret
)");
