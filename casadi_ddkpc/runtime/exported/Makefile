# Do not add -ffast-math: absent limits are infinities.
CFLAGS = -std=c99 -O3 -ffp-contract=fast -fno-math-errno -Wall -Wextra -Werror
SOURCES = $(wildcard ddkpc*.c)

test: self_test example
	./self_test

self_test example: %: %.c $(SOURCES) $(wildcard *.h)
	$(CC) $(CFLAGS) -o $@ $< $(SOURCES) -lm

.PHONY: test
