/* The regions are the firmware's budget, not the chip's size: outgrowing one fails the link. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 32K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 8K
    BUFFER (rw) : ORIGIN = 0x20002000, LENGTH = 144K
}

ENTRY(reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH

    /* Lowest, so that an overflow leaves RAM instead of overwriting samples. */
    .stack (NOLOAD) : { . += 752; stack_top = .; } > RAM
    .bss (NOLOAD) : { bss_start = .; *(.bss*) *(COMMON) . = ALIGN(4); bss_end = .; } > RAM
    .data : { *(.data*) } > RAM
    ASSERT(SIZEOF(.data) == 0, "reset() does not copy initial values into RAM")

    .buffer (NOLOAD) : { *(.buffer) } > BUFFER

    /DISCARD/ : { *(.ARM.exidx*) }
}
