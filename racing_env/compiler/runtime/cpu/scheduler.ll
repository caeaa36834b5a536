; Runs the passes of a step in order, and shares their work among threads.
;
; A step is a numbered list of pieces. A thread takes the next one once all pieces of earlier passes
; are done. Nobody waits for a thread that holds no piece, so a busy machine slows a step little. A
; barrier would wait for every thread, even one that has no core at the time.
;
; The three counters of the board only ever grow, so a thread that stalls cannot mistake one step
; for another. `scheduler.py` fills these structures.

%Job = type {
  i64,  ; the pieces of a step
  ptr,  ; the phases
  ptr,  ; the board: pieces offered, taken and done, a cache line apart
  ptr,  ; the workers' scratch memory
  i64,  ; its bytes for each worker
  i64,  ; where the points start within those
  ptr,  ; the system's call that yields the core
  i64   ; the spins with nothing to take, after which a helper leaves and worker 0 yields
}
%Phase = type {
  ptr,  ; the printed function
  ptr,  ; its table of arrays
  i64,  ; pieces for each row
  i64,  ; the iteration
  i64   ; the pieces of this phase and all before it
}

declare void @PAUSE()  ; tells the core that this thread is only spinning

; Worker 0 offers a step, and returns when it is done. Any other helps until none comes for a while.
define void @work(ptr %job, i64 %worker) nounwind {
entry:
  %fields = load %Job, ptr %job
  %total = extractvalue %Job %fields, 0
  %phases = extractvalue %Job %fields, 1
  %offered = extractvalue %Job %fields, 2
  %taken = getelementptr i64, ptr %offered, i64 8
  %done = getelementptr i64, ptr %offered, i64 16
  %scratch = extractvalue %Job %fields, 3
  %scratch.size = extractvalue %Job %fields, 4
  %scratch.offset = mul i64 %scratch.size, %worker
  %frame = getelementptr i8, ptr %scratch, i64 %scratch.offset
  %points.offset = extractvalue %Job %fields, 5
  %points = getelementptr i8, ptr %frame, i64 %points.offset
  %patience = extractvalue %Job %fields, 7
  %leads = icmp eq i64 %worker, 0
  br i1 %leads, label %offer, label %look

offer:
  atomicrmw add ptr %offered, i64 %total acq_rel
  br label %look

look:
  %spins = phi i64 [0, %entry], [0, %offer], [0, %run], [%spun, %spin], [%spun, %yield]
  %limit = load atomic i64, ptr %offered acquire, align 8
  %ticket = load atomic i64, ptr %taken acquire, align 8
  %finished = load atomic i64, ptr %done acquire, align 8
  %all.done = icmp eq i64 %finished, %limit
  %tired = icmp sgt i64 %spins, %patience
  %leaves = select i1 %leads, i1 %all.done, i1 %tired
  br i1 %leaves, label %exit, label %check

check:
  %any.left = icmp slt i64 %ticket, %limit
  %number = urem i64 %ticket, %total
  br i1 %any.left, label %find, label %idle

find:  ; the phase to which the piece belongs
  %phase = phi ptr [%phases, %check], [%phase.next, %find]
  %start = phi i64 [0, %check], [%end, %find]
  %phase.next = getelementptr %Phase, ptr %phase, i64 1
  %end.at = getelementptr %Phase, ptr %phase, i64 0, i32 4
  %end = load i64, ptr %end.at
  %later = icmp uge i64 %number, %end
  br i1 %later, label %find, label %found

found:
  %within = sub i64 %number, %start
  %needed = sub i64 %ticket, %within
  %ready = icmp sge i64 %finished, %needed
  br i1 %ready, label %take, label %idle

take:
  %ticket.next = add i64 %ticket, 1
  %swap = cmpxchg ptr %taken, i64 %ticket, i64 %ticket.next acq_rel acquire
  %won = extractvalue {i64, i1} %swap, 1
  br i1 %won, label %run, label %idle

run:
  %entries = load %Phase, ptr %phase
  %function = extractvalue %Phase %entries, 0
  %table = extractvalue %Phase %entries, 1
  %pieces = extractvalue %Phase %entries, 2
  %iteration = extractvalue %Phase %entries, 3
  %row = udiv i64 %within, %pieces
  %piece = urem i64 %within, %pieces
  %piece.32 = trunc i64 %piece to i32
  %pieces.32 = trunc i64 %pieces to i32
  %iteration.32 = trunc i64 %iteration to i32
  call void %function(ptr %table, ptr %frame, ptr %points, i64 %row,
                      i32 %piece.32, i32 %pieces.32, i32 %iteration.32)
  atomicrmw add ptr %done, i64 1 acq_rel
  br label %look

idle:
  %spun = add i64 %spins, 1
  br i1 %tired, label %yield, label %spin

spin:
  call void @PAUSE()
  br label %look

yield:  ; Whoever holds the last piece may be waiting for this core.
  %yield.function = extractvalue %Job %fields, 6
  call i32 %yield.function()
  br label %look

exit:
  ret void
}
