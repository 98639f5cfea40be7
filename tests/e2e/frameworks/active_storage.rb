# A Rails application in the current folder, which has config/storage.yml. Prints what it saw.
require "json"
require "net/http"
require "rails"
require "active_job/railtie"
require "active_record/railtie"
require "active_storage/engine"

ENV["DATABASE_URL"] = "sqlite3::memory:"

# Virtual-hosted addressing puts the bucket's name before the host's, and not every resolver knows such a name.
module Loopback
  %i[open tcp].each do |name|
    define_method(name) do |host, *rest, **options|
      super(host.end_with?(".localhost") ? "127.0.0.1" : host, *rest, **options)
    end
  end
end
[Socket, TCPSocket].each { |kind| kind.singleton_class.prepend(Loopback) }

class Application < Rails::Application
  config.root = Dir.pwd
  config.eager_load = false
  config.secret_key_base = "test"
  config.logger = Logger.new(nil)
  config.active_storage.service = :amazon
end
Rails.application.initialize!

ActiveRecord::Migration.verbose = false
require ActiveStorage::Engine.root.join("db/migrate/20170806125915_create_active_storage_tables.rb").to_s
CreateActiveStorageTables.new.change

def describe(content)
  { filename: "ü 1.png", content_type: "image/png", byte_size: content.bytesize, checksum: Digest::MD5.base64digest(content) }
end

blobs = [
  ActiveStorage::Blob.create_and_upload!(io: StringIO.new("uploaded"), filename: "ü 1.txt"),
  # A row from a copy of production's database.
  ActiveStorage::Blob.create!(key: "rails-old", **describe("production's")),
  ActiveStorage::Blob.create_before_direct_upload!(**describe("direct"))
]
direct = URI(blobs.last.service_url_for_direct_upload)
Net::HTTP.start(direct.host, direct.port) do |http|
  http.put(direct.request_uri, "direct", blobs.last.service_headers_for_direct_upload.compact)
end

exists = -> { blobs.map { |blob| blob.service.exist?(blob.key) } }
seen = {
  exists: exists.call,
  read: blobs.map { |blob| blob.open(&:read) },
  linked: blobs.map { |blob| Net::HTTP.get(URI(blob.url)) },
  url: blobs[1].url.split("?").first,
  disposition: Net::HTTP.get_response(URI(blobs[1].url(disposition: :attachment)))["content-disposition"]
}
blobs.each(&:purge)
puts JSON.generate(seen.merge(after: exists.call))
