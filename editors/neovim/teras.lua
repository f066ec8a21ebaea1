-- TERAS for Neovim 0.11 or later. Put this file in ~/.config/nvim/plugin/.
-- Set vim.g.teras_command if `teras` is not on the PATH.

vim.filetype.add({ extension = { teras = "teras" } })

local output = nil -- The buffer that shows the last run.
local stop = function() end

local function append(text)
  if not (output and vim.api.nvim_buf_is_valid(output)) then
    return
  end
  local last = vim.api.nvim_buf_get_lines(output, -2, -1, true)[1]
  vim.api.nvim_buf_set_lines(output, -2, -1, true, vim.split(last .. text, "\n", { plain = true }))
end

local function clear_output()
  if not (output and vim.api.nvim_buf_is_valid(output)) then
    output = vim.api.nvim_create_buf(false, true)
    vim.api.nvim_buf_set_name(output, "teras://output")
  end
  vim.api.nvim_buf_set_lines(output, 0, -1, true, {})
  if vim.fn.bufwinid(output) == -1 then
    vim.api.nvim_open_win(output, false, { split = "below", height = 10 })
  end
end

local function execute(command, context)
  local client = vim.lsp.get_clients({ bufnr = context.bufnr, name = "teras" })[1]
  if not client then
    return vim.notify("The TERAS server is not running for this buffer", vim.log.levels.ERROR)
  end
  stop()
  clear_output()
  local params = { command = command.command, arguments = command.arguments }
  local _, id = client:request("workspace/executeCommand", params, function(failure, result)
    stop = function() end
    append(failure and failure.message or ("[exit status %d]"):format(result.exitCode))
  end, context.bufnr)
  stop = function()
    stop = function() end
    client:cancel_request(id)
  end
end

vim.lsp.config("teras", {
  cmd = { vim.g.teras_command or "teras", "lsp" },
  filetypes = { "teras" },
  root_markers = { "teras.toml", ".git" },
  init_options = { runOutput = true },
  commands = { ["teras.run"] = execute, ["teras.test"] = execute },
  handlers = {
    ["teras/runOutput"] = function(_, params)
      append(params.text)
    end,
  },
})
vim.lsp.enable("teras")

for name, command in pairs({ TerasRun = "teras.run", TerasTest = "teras.test" }) do
  vim.api.nvim_create_user_command(name, function()
    local buffer = vim.api.nvim_get_current_buf()
    execute({ command = command, arguments = { vim.uri_from_bufnr(buffer) } }, { bufnr = buffer })
  end, {})
end
vim.api.nvim_create_user_command("TerasStop", function()
  stop()
end, {})

vim.api.nvim_create_autocmd("FileType", {
  pattern = "teras",
  callback = function()
    vim.bo.syntax = "rust"
    vim.bo.commentstring = "// %s"
  end,
})
