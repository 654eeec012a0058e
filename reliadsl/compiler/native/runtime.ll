; What every model's code shares. A key has WORDS words; the model defines @expand(key).
; `machine.py` owns all the memory, and reads and writes these variables between calls.

@keys = global ptr null      ; of the states found, in order
@count = global i64 0
@done = global i64 0         ; states expanded
@table = global ptr null     ; open addressing: a state's number plus 1, or 0
@table_bits = global i64 0

@successors = global ptr null ; keys that wait for their numbers
@pending = global i64 0
@sources = global ptr null   ; of the records: one for each firing
@targets = global ptr null
@kinds = global ptr null
@records = global i64 0      ; before the pending ones
@fault = global i64 0        ; the state being expanded has one

%Key = type [WORDS x i64]

declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
declare double @llvm.floor.f64(double)
declare double @llvm.ceil.f64(double)
declare double @llvm.fabs.f64(double)
declare double @llvm.sqrt.f64(double)
declare double @llvm.exp.f64(double)
declare double @llvm.log.f64(double)
declare double @llvm.log10.f64(double)
declare double @llvm.pow.f64(double, double)
declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)

define void @fail_if(i1 zeroext %wrong) {
  br i1 %wrong, label %fail, label %end
fail:
  store i64 1, ptr @fault
  ret void
end:
  ret void
}

; Adds a record from the state being expanded, and returns its successor: so far, a copy of the state.
define ptr @record(ptr %state, i32 %kind) {
  %pending = load i64, ptr @pending
  %more = add i64 %pending, 1
  store i64 %more, ptr @pending
  %records = load i64, ptr @records
  %position = add i64 %records, %pending
  %kinds = load ptr, ptr @kinds
  %kind_at = getelementptr i32, ptr %kinds, i64 %position
  store i32 %kind, ptr %kind_at
  %done = load i64, ptr @done
  %source = trunc i64 %done to i32
  %sources = load ptr, ptr @sources
  %source_at = getelementptr i32, ptr %sources, i64 %position
  store i32 %source, ptr %source_at
  %successors = load ptr, ptr @successors
  %successor = getelementptr %Key, ptr %successors, i64 %pending
  call void @llvm.memmove.p0.p0.i64(ptr %successor, ptr %state, i64 BYTES, i1 false)
  ret ptr %successor
}

; Puts a value in a field. It is a fault unless it is a whole number from %low to %high.
define void @assign(ptr %word, i64 %shift, i64 %others, double %value, double %low, double %high) {
  %above = fcmp oge double %value, %low
  %below = fcmp ole double %value, %high
  %whole = call double @llvm.floor.f64(double %value)
  %is_whole = fcmp oeq double %whole, %value
  %inside = and i1 %above, %below
  %fits = and i1 %inside, %is_whole
  br i1 %fits, label %put, label %fail
put:
  %offset = fsub double %value, %low
  %field = fptosi double %offset to i64
  %placed = shl i64 %field, %shift
  %old = load i64, ptr %word
  %cleared = and i64 %old, %others
  %new = or i64 %cleared, %placed
  store i64 %new, ptr %word
  ret void
fail:
  store i64 1, ptr @fault
  ret void
}

; Where in the table the search for a key begins. Keys that differ only in their lowest four bits share a cache line.
define i64 @home(ptr %key) {
start:
  %first = load i64, ptr %key
  %low = and i64 %first, 15
  br label %mix
mix:
  %i = phi i64 [0, %start], [%next, %mix]
  %hash = phi i64 [%low, %start], [%mixed, %mix]
  %at = getelementptr i64, ptr %key, i64 %i
  %word = load i64, ptr %at
  %joined = xor i64 %hash, %word
  %spread = mul i64 %joined, -7046029254386353131
  %upper = lshr i64 %spread, 32
  %folded = xor i64 %spread, %upper
  %mixed = mul i64 %folded, -4658895280553007687
  %next = add i64 %i, 1
  %more = icmp ult i64 %next, WORDS
  br i1 %more, label %mix, label %end
end:
  %bits = load i64, ptr @table_bits
  %unused = sub i64 64, %bits
  %line = lshr i64 %mixed, %unused
  %home = xor i64 %line, %low
  ret i64 %home
}

; Writes the number of each of %n keys, at least one, to %numbers. A new key gets the next number.
; Two loops first ask for the cells of the table and the keys that the third will read, so that
; the waits for memory overlap.
define void @intern(ptr %given, i64 %n, ptr %numbers) {
start:
  %keys = load ptr, ptr @keys
  %table = load ptr, ptr @table
  %bits = load i64, ptr @table_bits
  %cells = shl i64 1, %bits
  %wrap = sub i64 %cells, 1
  br label %fetch
fetch:
  %f = phi i64 [0, %start], [%f_next, %fetch]
  %f_key = getelementptr %Key, ptr %given, i64 %f
  %f_home = call i64 @home(ptr %f_key)
  %f_cell = getelementptr i32, ptr %table, i64 %f_home
  call void @llvm.prefetch.p0(ptr %f_cell, i32 0, i32 3, i32 1)
  %f_short = trunc i64 %f_home to i32
  %f_note = getelementptr i32, ptr %numbers, i64 %f
  store i32 %f_short, ptr %f_note
  %f_next = add i64 %f, 1
  %f_more = icmp ult i64 %f_next, %n
  br i1 %f_more, label %fetch, label %peek
peek:
  %p = phi i64 [0, %fetch], [%p_next, %peek]
  %p_note = getelementptr i32, ptr %numbers, i64 %p
  %p_short = load i32, ptr %p_note
  %p_home = zext i32 %p_short to i64
  %p_cell = getelementptr i32, ptr %table, i64 %p_home
  %p_entry = load i32, ptr %p_cell
  %p_known = sub i32 %p_entry, 1
  %p_key = getelementptr %Key, ptr %keys, i32 %p_known
  call void @llvm.prefetch.p0(ptr %p_key, i32 0, i32 3, i32 1)
  %p_following = add i64 %p_home, 17
  %p_wrapped = and i64 %p_following, %wrap
  %p_second = getelementptr i32, ptr %table, i64 %p_wrapped
  call void @llvm.prefetch.p0(ptr %p_second, i32 0, i32 3, i32 1)
  %p_next = add i64 %p, 1
  %p_more = icmp ult i64 %p_next, %n
  br i1 %p_more, label %peek, label %each
each:
  %i = phi i64 [0, %peek], [%i_next, %found]
  %key = getelementptr %Key, ptr %given, i64 %i
  %note = getelementptr i32, ptr %numbers, i64 %i
  %short = load i32, ptr %note
  %home = zext i32 %short to i64
  br label %probe
probe:
  %position = phi i64 [%home, %each], [%wrapped, %differs]
  %cell = getelementptr i32, ptr %table, i64 %position
  %entry = load i32, ptr %cell
  %known = sub i32 %entry, 1
  %empty = icmp eq i32 %entry, 0
  br i1 %empty, label %insert, label %compare
compare:
  %w = phi i64 [0, %probe], [%w_next, %agrees]
  %ours_at = getelementptr i64, ptr %key, i64 %w
  %theirs_at = getelementptr %Key, ptr %keys, i32 %known, i64 %w
  %ours = load i64, ptr %ours_at
  %theirs = load i64, ptr %theirs_at
  %same = icmp eq i64 %ours, %theirs
  br i1 %same, label %agrees, label %differs
agrees:
  %w_next = add i64 %w, 1
  %w_more = icmp ult i64 %w_next, WORDS
  br i1 %w_more, label %compare, label %found
differs:
  %following = add i64 %position, 17 ; the next line: this one may be full of one family
  %wrapped = and i64 %following, %wrap
  br label %probe
insert:
  %count = load i64, ptr @count
  %home_of_key = getelementptr %Key, ptr %keys, i64 %count
  call void @llvm.memmove.p0.p0.i64(ptr %home_of_key, ptr %key, i64 BYTES, i1 false)
  %larger = add i64 %count, 1
  store i64 %larger, ptr @count
  %new_entry = trunc i64 %larger to i32
  store i32 %new_entry, ptr %cell
  %new = trunc i64 %count to i32
  br label %found
found:
  %number = phi i32 [%known, %agrees], [%new, %insert]
  store i32 %number, ptr %note
  %i_next = add i64 %i, 1
  %i_more = icmp ult i64 %i_next, %n
  br i1 %i_more, label %each, label %end
end:
  ret void
}

; Expands states from @done, which is below %stop, until %stop, a fault, or %enough successors.
define void @fan_out(ptr %states, i64 %stop, i64 %enough) {
  store i64 0, ptr @pending
  br label %each
each:
  %done = load i64, ptr @done
  %state = getelementptr %Key, ptr %states, i64 %done
  call void @expand(ptr %state)
  %fault = load i64, ptr @fault
  %sound = icmp eq i64 %fault, 0
  br i1 %sound, label %advance, label %end
advance:
  %next = add i64 %done, 1
  store i64 %next, ptr @done
  %pending = load i64, ptr @pending
  %left = icmp ult i64 %next, %stop
  %few = icmp ult i64 %pending, %enough
  %more = and i1 %left, %few
  br i1 %more, label %each, label %end
end:
  ret void
}

; Breadth first, until all states are expanded, one has a fault, or there are %most_states or %most_records.
define void @search(i64 %batch, i64 %most_states, i64 %most_records) {
  %keys = load ptr, ptr @keys
  %successors = load ptr, ptr @successors
  %targets = load ptr, ptr @targets
  br label %check
check:
  %done = load i64, ptr @done
  %count = load i64, ptr @count
  %records = load i64, ptr @records
  %left = icmp ult i64 %done, %count
  %room_for_states = icmp ult i64 %count, %most_states
  %room_for_records = icmp ult i64 %records, %most_records
  %room = and i1 %room_for_states, %room_for_records
  %go = and i1 %left, %room
  br i1 %go, label %expand, label %end
expand:
  call void @fan_out(ptr %keys, i64 %count, i64 %batch)
  %fault = load i64, ptr @fault
  %pending = load i64, ptr @pending
  %sound = icmp eq i64 %fault, 0
  %none = icmp eq i64 %pending, 0
  br i1 %sound, label %sound_batch, label %end
sound_batch:
  br i1 %none, label %check, label %number
number:
  %numbers = getelementptr i32, ptr %targets, i64 %records
  call void @intern(ptr %successors, i64 %pending, ptr %numbers)
  %total = add i64 %records, %pending
  store i64 %total, ptr @records
  br label %check
end:
  ret void
}

; Copies each of %n records, at least one, to where the cursor of its kind points, and advances that.
define void @distribute(ptr %sources, ptr %targets, ptr %kinds, i64 %n, ptr %cursors, ptr %new_sources, ptr %new_targets) {
start:
  br label %each
each:
  %i = phi i64 [0, %start], [%next, %each]
  %kind_at = getelementptr i32, ptr %kinds, i64 %i
  %kind = load i32, ptr %kind_at
  %cursor_at = getelementptr i64, ptr %cursors, i32 %kind
  %cursor = load i64, ptr %cursor_at
  %advanced = add i64 %cursor, 1
  store i64 %advanced, ptr %cursor_at
  %source_at = getelementptr i32, ptr %sources, i64 %i
  %source = load i32, ptr %source_at
  %new_source_at = getelementptr i32, ptr %new_sources, i64 %cursor
  store i32 %source, ptr %new_source_at
  %target_at = getelementptr i32, ptr %targets, i64 %i
  %target = load i32, ptr %target_at
  %new_target_at = getelementptr i32, ptr %new_targets, i64 %cursor
  store i32 %target, ptr %new_target_at
  %next = add i64 %i, 1
  %more = icmp ult i64 %next, %n
  br i1 %more, label %each, label %end
end:
  ret void
}
