/* Few lives are long enough for a group to turn tight by itself. */
#pragma once

struct pool;

/* Tells every group that its cleaning has been dear. It believes so until it finds otherwise. */
void tighten(struct pool *pool);
