from deblur._tasks import one_library_thread

one_library_thread()  # the tests run side by side, and spinning library threads would slow them severalfold
