# Needs gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.

PORT ?= 5555
SERIAL ?= tcp:127.0.0.1:$(PORT),server=on,wait=off,nodelay=on

# In the project's own tree, the trigger and the protocol are kept elsewhere.
VPATH := ../c ../../nodes/include

firmware.elf: trigger.c board.c platoon_device.c platoon_trigger.h platoon_device.h board.ld
	arm-none-eabi-gcc -std=c99 -O2 -Wall -Wextra -ffp-contract=off -mcpu=cortex-m3 -mthumb \
		-DFIRMWARE_IDENTITY="\"sources $$(cat $^ | cksum | cut -d' ' -f1)\"" \
		-nostartfiles -T board.ld $(addprefix -I,. $(VPATH)) $(filter %.c,$^) -lm -o $@

.PHONY: emulate
emulate: firmware.elf
	qemu-system-arm -machine emcraft-sf2 -nic none -display none -monitor none \
		-serial $(SERIAL) -kernel $<
