/* The runtime for any processor. */
#define VARIANT ddkpc_plain
#include "whole_runtime.h"
