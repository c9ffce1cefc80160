/* Preloaded into silcbnc, this counts its writes, syncs, renames and removals under one directory,
 * and has the nth go wrong.
 *
 *   FAULT_ROOT   the directory
 *   FAULT_AT     n, from 1; with 0 nothing goes wrong
 *   FAULT_KIND   "once": that call fails. "full": it and all later ones fail. "kill": the process
 *                dies, halfway through a write
 *   FAULT_NOTES  a directory of its own. "calls" there gets a line for each call. A file that is
 *                synced is copied there under its inode number, which gives what a power cut leaves.
 *                While "stall" exists there, writes to a file named *.partial wait. */

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum verdict { UNWATCHED, PASS, FAIL, DIE };

static const char *setting(const char *name) {
    const char *value = getenv(name);
    return value ? value : "";
}

static void note_path(char *path, const char *name) {
    snprintf(path, PATH_MAX, "%s/%s", setting("FAULT_NOTES"), name);
}

static void copy_path(char *path, const struct stat *file) {
    snprintf(path, PATH_MAX, "%s/%llu", setting("FAULT_NOTES"), (unsigned long long)file->st_ino);
}

static enum verdict judge(const char *call, const char *path) {
    static atomic_long calls;
    const char *root = setting("FAULT_ROOT"), *kind = setting("FAULT_KIND");
    if (strncmp(path, root, strlen(root)) != 0) {
        return UNWATCHED;
    }
    long number = ++calls, at = atol(setting("FAULT_AT"));
    char note[PATH_MAX];
    note_path(note, "calls");
    int log = open(note, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    dprintf(log, "%ld %s %s\n", number, call, path + strlen(root));
    close(log);

    note_path(note, "stall");
    while (strstr(path, ".partial") && strcmp(call, "write") == 0 && access(note, F_OK) == 0) {
        usleep(10000);
    }
    if (at == 0 || number < at || (number > at && strcmp(kind, "once") == 0)) {
        return PASS;
    }
    errno = strcmp(kind, "full") == 0 ? ENOSPC : EIO;
    return strcmp(kind, "kill") == 0 ? DIE : FAIL;
}

static enum verdict judge_fd(const char *call, int fd) {
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) < 0 ? UNWATCHED : judge(call, path);
}

static bool fails(enum verdict verdict) {
    if (verdict == DIE) {
        raise(SIGKILL);
    }
    return verdict == FAIL;
}

ssize_t write(int fd, const void *data, size_t size) {
    enum verdict verdict = judge_fd("write", fd);
    if (verdict == DIE) {
        syscall(SYS_write, fd, data, size / 2);
    }
    return fails(verdict) ? -1 : syscall(SYS_write, fd, data, size);
}

ssize_t pwrite64(int fd, const void *data, size_t size, off64_t at) {
    enum verdict verdict = judge_fd("write", fd);
    if (verdict == DIE) {
        syscall(SYS_pwrite64, fd, data, size / 2, at);
    }
    return fails(verdict) ? -1 : syscall(SYS_pwrite64, fd, data, size, at);
}

ssize_t copy_file_range(int from, off64_t *from_at, int to, off64_t *to_at, size_t size,
                        unsigned flags) {
    return fails(judge_fd("write", to))
               ? -1
               : syscall(SYS_copy_file_range, from, from_at, to, to_at, size, flags);
}

int ftruncate64(int fd, off64_t size) {
    return fails(judge_fd("truncate", fd)) ? -1 : (int)syscall(SYS_ftruncate, fd, size);
}

/* The copy stands for the disk, so a watched file is not really synced. */
int fsync(int fd) {
    enum verdict verdict = judge_fd("sync", fd);
    struct stat file;
    if (fails(verdict) || fstat(fd, &file) < 0) {
        return -1;
    }
    if (verdict == PASS && S_ISREG(file.st_mode)) {
        char link[32], path[PATH_MAX], draft[PATH_MAX], buffer[65536];
        snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
        note_path(draft, "draft.XXXXXX");
        int from = open(link, O_RDONLY | O_CLOEXEC), to = mkostemp(draft, O_CLOEXEC);
        for (ssize_t size; (size = read(from, buffer, sizeof buffer)) > 0;) {
            syscall(SYS_write, to, buffer, size);
        }
        close(from);
        close(to);
        copy_path(path, &file);
        renameat(AT_FDCWD, draft, AT_FDCWD, path);
    }
    return verdict == PASS ? 0 : (int)syscall(SYS_fsync, fd);
}

int fdatasync(int fd) {
    return fsync(fd);
}

/* Replaces or removes a file, and then its copy: the inode number may be given out again. */
static int displace(const char *call, const char *from, const char *path) {
    enum verdict verdict = judge(call, path);
    struct stat file;
    bool was_there = verdict == PASS && lstat(path, &file) == 0;
    if (fails(verdict) ||
        (from ? renameat(AT_FDCWD, from, AT_FDCWD, path) : unlinkat(AT_FDCWD, path, 0)) < 0) {
        return -1;
    }
    if (was_there) {
        char copy[PATH_MAX];
        copy_path(copy, &file);
        unlinkat(AT_FDCWD, copy, 0);
    }
    return 0;
}

int rename(const char *from, const char *to) {
    return displace("rename", from, to);
}

int unlink(const char *path) {
    return access(path, F_OK) < 0 ? unlinkat(AT_FDCWD, path, 0) : displace("remove", NULL, path);
}
