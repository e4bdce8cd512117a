-- Included after entries.lua by the scripts that add to the queue.
--
-- An entry's id is <its last session>-0. Its fields: t, the time; n, the number of sessions; r,
-- their records; l, the links: for each step whose row is not that of the step before, the last
-- earlier group that wrote it; and b, the bytes that had been queued before it. A part of a
-- session across shards also has x, its token, and o, the shard of each of that session's steps.

-- Returns the bytes that have ever been queued, or else nothing and either the error for a full
-- backlog or, if commits are halted, nothing again.
local function admit(maxBytes, maxAge)
  local pinned, oldest, halted, queued = weighBacklog()
  if halted > 0 and halted > now() then
    return
  elseif pinned > 0 and maxBytes ~= '0' and pinned + (#records + #plan + ROW_BYTES * ROWS) * SLACK > tonumber(maxBytes) then
    return nil, redis.error_reply('CADSFULL it has reached Backlog.MaxBytes, of which this shard has ' .. maxBytes)
  elseif oldest and maxAge ~= '0' and now() - oldest > tonumber(maxAge) then
    return nil, redis.error_reply('CADSFULL its oldest write is older than Backlog.MaxAge')
  end
  return queued
end

-- Appends an entry with any further fields, and returns its last session and the bytes queued.
local function enqueue(sessions, text, time, queued, ...)
  local writers, links = inSlices('HMGET', MAPPING, ids, 1, ROWS), sized(steps)
  for n = 1, steps do
    links[n] = writers[stepRows[n]] or ''
  end
  local seq = format('%d', tail + sessions)
  links = table.concat(links, ',', 1, steps)
  call('XADD', QUEUE, seq .. '-0', 't', time, 'n', format('%d', sessions), 'r', text, 'l', links, 'b', format('%d', queued), ...)
  if tail == applied then
    call('HSET', STATE, 'oldest', time)
  end
  return seq, queued + #text + #links + 50
end
