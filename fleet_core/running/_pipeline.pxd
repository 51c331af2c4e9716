ctypedef int (*Job)(void* context, int step, size_t number, int member) except -1 nogil


cdef extern from "pipeline.h" namespace "fleet::Pipeline":
    enum:
        SCAN
        ANSWER
        COUNT
        FAILED_ELSEWHERE
        MOST_UNFINISHED


cdef extern from "pipeline.h" namespace "fleet" nogil:
    cdef cppclass Pipeline:
        void open(Job job, void* context)
        size_t submitted(int step)
        void submit(int step)
        int wait(int step, size_t jobs) except -1
        int serve(int member) except -1
        void close()
