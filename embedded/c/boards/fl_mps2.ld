/* The memory of Arm's MPS2 boards: 4 MB for code at 0, and 4 MB of RAM at 0x20000000 with the stack at its top. */
ENTRY(fl_board_start)

SECTIONS
{
    .text 0 : { KEEP(*(.vectors)) *(.text*) }
    .rodata : { *(.rodata*) . = ALIGN(8); }
    fl_data_image = .;
    .data 0x20000000 : AT(fl_data_image) { fl_data_start = .; *(.data*) . = ALIGN(4); fl_data_end = .; }
    .bss : { *(.bss*) *(COMMON) . = ALIGN(4); fl_bss_end = .; }
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
    fl_stack_top = 0x20400000;
    fl_stack_limit = fl_stack_top - 256K;
}
