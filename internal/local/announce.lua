-- Included by every script that changes or hides entries.
--
-- The state's field "subscribers" has "name deadline families;" for each process with a local cache.
-- The families, each after a comma and before one, are those that it always wants pushed. The keys:
--   position       the version of the last announcement; it exists only while there are subscribers
--   inbox:<name>   the messages that the subscriber has yet to collect; see message.go
--   wants:<name>   the entries that it wants pushed, each with the version that it was last sent

-- Calls keep for each subscriber that has not expired, and removes the others and those it refuses.
local function review(keep)
  local kept = ''
  for record, name, deadline, families in string.gmatch(subscribers or '', '((%x+) (%d+) ([%d,]*);)') do
    if tonumber(deadline) > now() and keep(name, families, tonumber(deadline)) then
      kept = kept .. record
    else
      call('UNLINK', keyOf('inbox:' .. name), keyOf('wants:' .. name))
    end
  end
  if kept == '' then
    call('HDEL', STATE, 'subscribers')
    call('DEL', keyOf('position'))
  elseif kept ~= subscribers then
    call('HSET', STATE, 'subscribers', kept)
  end
  subscribers = kept
end

-- Tells the subscribers that some entries and families have changed, at a version that is new and
-- will be saved. valueOf(n), if given, returns the state and fields that the nth is about to get.
-- A writer that is a subscriber is sent no values. Its own message is returned, with those for
-- which holds(n) is true.
local function announce(position, changed, valueOf, writer, holds)
  local MAX_INBOX, MAX_WANTS, MAX_PUSH, MAX_PUSHES = 1048576, 32768, 65536, 262144
  local function two(n)
    return char(math.floor(n / 256) % 256, n % 256)
  end
  local function sizedText(text)
    return two(math.floor(#text / 65536)) .. two(#text) .. text
  end

  local drops = {}
  for n, id in ipairs(changed) do
    drops[n] = 'x' .. two(#id) .. id
    if not string.find(id, ':', 1, true) then
      valueOf = nil -- the stamp disowns what this script writes to that family
    end
  end
  local header = (call('GET', keyOf('position')) or string.rep('-', VERSION_SIZE)) .. position
  call('SET', keyOf('position'), position)
  local plain = header .. sizedText(table.concat(drops))

  local wholes, deltas = {}, {}
  local function whole(n)
    if not wholes[n] then
      local value = valueOf(n)
      wholes[n] = value and #value <= MAX_PUSH and 'v' .. sub(drops[n], 2) .. sizedText(value) or drops[n]
    end
    return wholes[n]
  end

  -- Returns the item for one who has some version of an entry. A field that has not changed since
  -- is only named.
  local function since(n, version)
    if not version or version == '' or whole(n) == drops[n] or not tonumber(sub(changed[n], 1, 1)) then
      return whole(n)
    elseif not deltas[n] then
      local old, new = call('GET', keyOf('e:' .. changed[n])) or '', valueOf(n)
      deltas[n] = {}
      if string.lower(sub(old, VERSION_SIZE + 1, VERSION_SIZE + 1)) == 'r' and sub(new, 1, 1) == 'r' then
        local fields, at, oldAt = { sub(old, 1, VERSION_SIZE) }, 2, VERSION_SIZE + 2
        while at < #new do
          local next, oldNext = fieldEnd(new, at), fieldEnd(old, oldAt)
          local field = sub(new, at, next - 1)
          if #field > 3 and field == sub(old, oldAt, oldNext - 1) then
            field = char(byte(field) + 128, byte(field, 2), 0)
          end
          fields[#fields + 1] = field
          at, oldAt = next, oldNext
        end
        local item = 'd' .. sub(drops[n], 2) .. sizedText(table.concat(fields))
        deltas[n][fields[1]] = #item < #whole(n) and item
      end
    end
    return deltas[n][version] or whole(n)
  end

  local function messageFor(name, families)
    local key, items, sent = keyOf('wants:' .. name), {}, {}
    local versions = inSlices('HMGET', key, changed, 1, #changed)
    local roomy, room = families ~= '' and call('HLEN', key) < MAX_WANTS, MAX_PUSHES
    for n, id in ipairs(changed) do
      items[n] = drops[n]
      if room > 0 and (versions[n] or families ~= '' and string.find(families, ',' .. string.match(id, '^%w+') .. ',', 1, true)) then
        items[n] = since(n, versions[n])
        room = room - #whole(n)
        if items[n] ~= drops[n] and (versions[n] or roomy) then
          sent[#sent + 1] = id
          sent[#sent + 1] = position
        end
        items.pushes = true
      end
    end
    inSlices('HSET', key, sent, 1, #sent)
    return items.pushes and header .. sizedText(table.concat(items)) or plain
  end

  local own
  review(function(name, families)
    local message = plain
    if name == writer then
      local items, room = {}, MAX_PUSHES
      for n = 1, #changed do
        items[n] = valueOf and room > 0 and holds(n) and whole(n) or drops[n]
        room = room - #items[n]
      end
      own = header .. sizedText(table.concat(items))
    elseif valueOf then
      message = messageFor(name, families)
    end
    -- No subscriber may stop a commit halfway.
    local size = #message <= MAX_INBOX and redis.pcall('APPEND', keyOf('inbox:' .. name), message)
    return type(size) == 'number' and size <= MAX_INBOX
  end)
  return own
end
